//! The io_uring of a shard: operations in, completions out.

use std::cell::Cell;
use std::io;
use std::os::fd::{AsRawFd, IntoRawFd, OwnedFd, RawFd};
use std::time::Duration;

use io_uring::types::{CancelBuilder, Fd, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode, squeue};

use crate::conn::id::StreamId;
use crate::driver::uring::buffers::ReceiveBuffers;
use crate::sys::sockaddr::RawAddress;

/// What a completion is about. It travels as the operation's `user_data`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Token {
    Ignored,
    Woken,
    Accepted(u32),
    Readable(u32),
    Received(StreamId),
    Sent(StreamId),
}

impl Token {
    fn encode(self) -> u64 {
        let (kind, subject) = match self {
            Self::Ignored => (0, 0),
            Self::Woken => (1, 0),
            Self::Accepted(listener) => (2, listener.into()),
            Self::Readable(socket) => (3, socket.into()),
            Self::Received(id) => (4, id.to_bits()),
            Self::Sent(id) => (5, id.to_bits()),
        };
        subject << 3 | kind
    }

    pub fn of(completion: &cqueue::Entry) -> Self {
        let subject = completion.user_data() >> 3;
        match completion.user_data() & 7 {
            1 => Self::Woken,
            2 => Self::Accepted(subject as u32),
            3 => Self::Readable(subject as u32),
            4 => Self::Received(StreamId::from_bits(subject)),
            5 => Self::Sent(StreamId::from_bits(subject)),
            _ => Self::Ignored,
        }
    }
}

/// Where the kernel writes the peer of an accept. It is leaked, since that may outlast the ring.
pub(crate) struct PeerSlot {
    pub address: Cell<RawAddress>,
    length: Cell<libc::socklen_t>,
}

impl PeerSlot {
    pub fn leak(count: usize) -> &'static [Self] {
        (0..count)
            .map(|_| Self {
                address: RawAddress::zeroed().into(),
                length: 0.into(),
            })
            .collect::<Vec<_>>()
            .leak()
    }
}

pub(crate) struct Ring {
    ring: IoUring,
    /// Queued sends that cannot block, and so complete during the next submit.
    immediate: usize,
    /// Whether something waits on one of those completions.
    hurry: bool,
}

impl Ring {
    pub fn new() -> io::Result<(Self, ReceiveBuffers)> {
        // DEFER_TASKRUN would be cheaper, but such a ring never wakes an executor that polls its
        // descriptor. SINGLE_ISSUER came with Linux 6.0, as multishot receive did, so an older
        // kernel fails here and not on the first connection.
        let ring = IoUring::builder()
            .setup_coop_taskrun()
            .setup_single_issuer()
            .setup_submit_all()
            .setup_cqsize(COMPLETIONS)
            .build(SUBMISSIONS)?;
        let buffers = ReceiveBuffers::register(&ring)?;
        Ok((
            Self {
                ring,
                immediate: 0,
                hurry: false,
            },
            buffers,
        ))
    }

    /// Accepts one connection. A multishot accept would tell no address, and before Linux 6.8 it could
    /// complete with a descriptor that is not its own when completions overflow.
    pub fn accept(&mut self, listener: RawFd, peer: &'static PeerSlot, token: Token) {
        peer.length.set(RawAddress::SIZE);
        let accept = opcode::Accept::new(
            Fd(listener),
            peer.address.as_ptr().cast(),
            peer.length.as_ptr(),
        );
        self.push(accept.flags(libc::SOCK_CLOEXEC).build(), token);
    }

    pub fn receive(&mut self, socket: RawFd, token: Token) {
        self.push(
            opcode::RecvMulti::new(Fd(socket), ReceiveBuffers::GROUP).build(),
            token,
        );
    }

    /// Completes once, when `descriptor` is readable.
    pub fn poll(&mut self, descriptor: RawFd, token: Token) {
        self.push(
            opcode::PollAdd::new(Fd(descriptor), libc::POLLIN as u32).build(),
            token,
        );
    }

    /// Sends as much as fits. With `wait`, it waits until something does.
    ///
    /// # Safety
    ///
    /// `bytes` must stay allocated and unchanged until the completion has been taken.
    pub unsafe fn send(&mut self, socket: RawFd, bytes: &[u8], wait: bool, token: Token) {
        let flags = libc::MSG_NOSIGNAL | if wait { 0 } else { libc::MSG_DONTWAIT };
        let length = bytes.len().try_into().unwrap_or(u32::MAX);
        self.push(
            opcode::Send::new(Fd(socket), bytes.as_ptr(), length)
                .flags(flags)
                .build(),
            token,
        );
        self.immediate += usize::from(!wait);
    }

    pub fn cancel(&mut self, token: Token) {
        self.push(
            opcode::AsyncCancel::new(token.encode())
                .build()
                .flags(squeue::Flags::SKIP_SUCCESS),
            Token::Ignored,
        );
    }

    /// Cancels every operation. Each holds its socket open, and the kernel would get round to it only
    /// some milliseconds after the process has ended.
    pub fn cancel_all(&mut self) {
        self.push(
            opcode::AsyncCancel2::new(CancelBuilder::any()).build(),
            Token::Ignored,
        );
        self.enter(Duration::ZERO);
    }

    /// Closes in queue order, so that no operation queued before can meet a new owner of the number.
    pub fn close(&mut self, descriptor: OwnedFd) {
        let close = opcode::Close::new(Fd(descriptor.into_raw_fd()));
        self.push(
            close.build().flags(squeue::Flags::SKIP_SUCCESS),
            Token::Ignored,
        );
    }

    /// Makes the next [`enter`](Self::enter) return with the completions of queued sends.
    pub fn hurry(&mut self) {
        self.hurry = true;
    }

    /// Submits what is queued, and waits up to `timeout` for news.
    pub fn enter(&mut self, timeout: Duration) {
        // The completions of immediate sends are no news: to wake for them alone would double the
        // system calls.
        let wanted = if std::mem::take(&mut self.hurry) {
            1
        } else {
            self.immediate + 1
        };
        self.immediate = 0;
        let result = if timeout.is_zero() {
            let queued = self.ring.submission().len() as u32;
            // SAFETY: there is no extra argument. GETEVENTS with a count of 0 runs pending
            // completions and returns at once.
            unsafe {
                self.ring
                    .submitter()
                    .enter::<libc::sigset_t>(queued, 0, GETEVENTS, None)
            }
        } else {
            self.ring.submitter().submit_with_args(
                wanted,
                &SubmitArgs::new().timespec(&Timespec::from(timeout)),
            )
        };
        check(result);
    }

    /// Moves the waiting completions to `into`.
    pub fn reap(&mut self, into: &mut Vec<cqueue::Entry>) {
        into.extend(self.ring.completion());
    }

    pub fn has_completions(&mut self) -> bool {
        !self.ring.completion().is_empty()
    }

    fn push(&mut self, entry: squeue::Entry, token: Token) {
        let entry = entry.user_data(token.encode());
        // SAFETY: an accept points to cells that are never freed. Else only a send points to memory,
        // and the caller of `send` keeps that alive.
        while unsafe { self.ring.submission().push(&entry) }.is_err() {
            check(self.ring.submit());
        }
    }
}

impl AsRawFd for Ring {
    fn as_raw_fd(&self) -> RawFd {
        self.ring.as_raw_fd()
    }
}

/// Whatever was not submitted stays queued, so passing failures need nothing more.
fn check(result: io::Result<usize>) {
    if let Err(error) = result {
        let passing = [
            libc::ETIME,
            libc::EINTR,
            libc::EAGAIN,
            libc::EBUSY,
            libc::EBADR,
            libc::ENOMEM,
        ];
        assert!(
            error
                .raw_os_error()
                .is_some_and(|code| passing.contains(&code)),
            "io_uring_enter: {error}"
        );
    }
}

const GETEVENTS: u32 = io_uring::EnterFlags::GETEVENTS.bits();

/// Ring memory counts against RLIMIT_MEMLOCK, and 64 shards must fit into the common 8 MiB. A full
/// submission queue costs one more system call; the kernel keeps completions that do not fit.
const SUBMISSIONS: u32 = 256;
pub(crate) const COMPLETIONS: u32 = 2048;
