//! Turns a shard's operations into submissions, and completions into events.
//!
//! The methods are described on [`Driver`](crate::driver::dispatch::Driver).

use std::io;
use std::net::TcpStream;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd, OwnedFd, RawFd};
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd};
use io_uring::{cqueue, opcode, squeue};

use super::accept::AcceptSlots;
use super::buffers::ReceiveBuffers;
use super::ring::{COMPLETIONS, Ring};
use super::token::Token;
use crate::conn::id::StreamId;
use crate::driver::event::{Event, ReceiveEnd, SendMode, Watched};

pub(crate) struct UringDriver {
    ring: Ring,
    buffers: ReceiveBuffers,
    /// The accepts of each listener.
    accepts: Vec<AcceptSlots>,
    /// The completions of the present batch.
    batch: Vec<cqueue::Entry>,
    /// How many of `batch` have been taken.
    taken: usize,
    /// How many queued sends cannot block, and so complete during the next submit.
    immediate_sends: usize,
    /// Whether the shard is waiting for the completion of one of those sends.
    wake_on_send: bool,
}

impl UringDriver {
    pub fn new(listeners: usize) -> io::Result<Self> {
        let ring = Ring::new()?;
        let buffers = ReceiveBuffers::register(&ring.submitter())?;
        Ok(Self {
            ring,
            buffers,
            accepts: (0..listeners).map(|_| AcceptSlots::new()).collect(),
            batch: Vec::with_capacity(COMPLETIONS as usize),
            taken: 0,
            immediate_sends: 0,
            wake_on_send: false,
        })
    }

    pub fn watch(&mut self, descriptor: RawFd, watched: Watched) {
        let poll = opcode::PollAdd::new(Fd(descriptor), libc::POLLIN as u32);
        self.push(poll.build(), Token::Poll(watched));
    }

    pub fn accept(&mut self, listener: usize, socket: RawFd) {
        while let Some(slot) = self.accepts[listener].claim() {
            let accept = self.accepts[listener].entry(slot, socket);
            self.push(accept, Token::Accept { listener, slot });
        }
    }

    pub fn is_accepting(&self, listener: usize) -> bool {
        self.accepts[listener].any_in_use()
    }

    pub fn cancel_accepts(&mut self, listener: usize) {
        for slot in 0..AcceptSlots::COUNT {
            self.cancel(Token::Accept { listener, slot });
        }
    }

    pub fn receive(&mut self, id: StreamId, socket: RawFd) {
        let receive = opcode::RecvMulti::new(Fd(socket), ReceiveBuffers::GROUP);
        self.push(receive.build(), Token::Receive(id));
    }

    pub fn cancel_receive(&mut self, id: StreamId) {
        self.cancel(Token::Receive(id));
    }

    pub fn receive_buffers(&self) -> usize {
        ReceiveBuffers::COUNT.into()
    }

    /// # Safety
    ///
    /// `bytes` must stay allocated and unchanged until the send's event has been taken.
    pub unsafe fn send(&mut self, id: StreamId, socket: RawFd, bytes: &[u8], mode: SendMode) {
        let flags = match mode {
            SendMode::Immediate => libc::MSG_NOSIGNAL | libc::MSG_DONTWAIT,
            SendMode::WhenWritable => libc::MSG_NOSIGNAL,
        };
        let length = bytes.len().try_into().unwrap_or(u32::MAX);
        let send = opcode::Send::new(Fd(socket), bytes.as_ptr(), length).flags(flags);
        self.push(send.build(), Token::Send(id));
        self.immediate_sends += usize::from(mode == SendMode::Immediate);
    }

    pub fn cancel_send(&mut self, id: StreamId) {
        self.cancel(Token::Send(id));
    }

    pub fn wake_on_send(&mut self) {
        self.wake_on_send = true;
    }

    pub fn close(&mut self, descriptor: OwnedFd) {
        // The ring closes it, so that no operation queued before can meet a new owner of the
        // number.
        let close = opcode::Close::new(Fd(descriptor.into_raw_fd())).build();
        self.push(close.flags(squeue::Flags::SKIP_SUCCESS), Token::Ignored);
    }

    pub fn cancel_all(&mut self) {
        // Left alone, the kernel would cancel them only some milliseconds after the process has
        // ended.
        let cancel = opcode::AsyncCancel2::new(CancelBuilder::any());
        self.push(cancel.build(), Token::Ignored);
        self.wait(Duration::ZERO);
    }

    pub fn wait(&mut self, timeout: Duration) {
        // To wake for the completions of immediate sends alone would double the system calls.
        let wanted = if self.wake_on_send {
            1
        } else {
            self.immediate_sends + 1
        };
        self.wake_on_send = false;
        self.immediate_sends = 0;
        self.ring.enter(wanted, timeout);
    }

    pub fn has_events(&mut self) -> bool {
        self.ring.has_completions()
    }

    pub fn collect_events(&mut self) -> bool {
        self.batch.clear();
        self.taken = 0;
        self.ring.reap(&mut self.batch);
        !self.batch.is_empty()
    }

    #[inline]
    pub fn next_event(&mut self) -> Option<Event<'_>> {
        self.buffers.recycle();
        loop {
            let completion = self.batch.get(self.taken)?;
            self.taken += 1;
            let result = completion.result();
            let flags = completion.flags();
            return Some(match Token::decode(completion.user_data()) {
                Token::Ignored => continue,
                Token::Poll(watched) => Event::Readable(watched),
                Token::Accept { listener, slot } => {
                    let peer = self.accepts[listener].release(slot);
                    if result < 0 {
                        return Some(Event::AcceptFailed(io::Error::from_raw_os_error(-result)));
                    }
                    // SAFETY: the result of an accept is a new descriptor that nothing else owns.
                    let socket = unsafe { TcpStream::from_raw_fd(result) };
                    Event::Accepted {
                        listener,
                        socket,
                        peer,
                    }
                }
                Token::Receive(id) => {
                    let length = usize::try_from(result).unwrap_or(0);
                    let bytes = cqueue::buffer_select(flags).map(|buffer| {
                        // SAFETY: both come from this completion, which is taken once.
                        unsafe { self.buffers.lend(buffer, length) }
                    });
                    let end = (!cqueue::more(flags)).then(|| receive_end(result));
                    Event::Received { id, bytes, end }
                }
                Token::Send(id) => Event::Sent {
                    id,
                    result: send_result(result),
                },
            });
        }
    }

    fn cancel(&mut self, token: Token) {
        let cancel = opcode::AsyncCancel::new(token.encode()).build();
        self.push(cancel.flags(squeue::Flags::SKIP_SUCCESS), Token::Ignored);
    }

    fn push(&mut self, entry: squeue::Entry, token: Token) {
        // SAFETY: an accept points to cells that are never freed. Else only a send points to
        // memory, and the caller of `send` keeps that alive.
        unsafe { self.ring.push(&entry.user_data(token.encode())) };
    }
}

impl AsRawFd for UringDriver {
    fn as_raw_fd(&self) -> RawFd {
        self.ring.as_raw_fd()
    }
}

/// Reads the result of a multishot receive's last completion.
fn receive_end(result: i32) -> ReceiveEnd {
    match -result {
        0 => ReceiveEnd::PeerClosed,
        libc::ENOBUFS => ReceiveEnd::NoBuffer,
        // A receive that has brought bytes ends too when room for completions runs out.
        ..0 | libc::ECANCELED | libc::EINTR => ReceiveEnd::Stopped,
        code => ReceiveEnd::Failed(io::Error::from_raw_os_error(code)),
    }
}

#[inline]
fn send_result(result: i32) -> io::Result<usize> {
    match usize::try_from(result) {
        Ok(length) => Ok(length),
        Err(_) if -result == libc::EAGAIN => Ok(0),
        Err(_) => Err(io::Error::from_raw_os_error(-result)),
    }
}
