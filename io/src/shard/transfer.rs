//! Moving connections on: which receives, sends and closes they need, and what the results mean.

use std::io;
use std::net::Shutdown;
use std::os::fd::AsRawFd;
use std::time::Instant;

use crate::conn::handler::StreamHandler;
use crate::conn::id::StreamId;
use crate::conn::stream::{Phase, Receive, SMALL_SEND, Stream};
use crate::driver::dispatch::Driver;
use crate::driver::event::{ReceiveEnd, SendMode};
use crate::shard::net::Net;

impl<S> Net<S> {
    /// Notes that a connection's receive is over. `advance` starts another if one is needed.
    pub(super) fn handle_receive_end(&mut self, id: StreamId, end: ReceiveEnd) {
        let Some(stream) = self.connections.streams.get(id) else {
            return;
        };
        stream.receive = match end {
            ReceiveEnd::PeerClosed => Receive::Finished,
            ReceiveEnd::NoBuffer => {
                self.starved.push_back(id);
                Receive::Starved
            }
            ReceiveEnd::Stopped => Receive::Off,
            ReceiveEnd::Failed(error) => {
                stream.end(Err(error));
                Receive::Off
            }
        };
        stream.schedule(id, &mut self.connections.pending);
    }

    /// Lets as many starved connections receive as there are buffers.
    ///
    /// If all tried at once, nearly all would fail again, batch after batch. Their receives are
    /// queued ahead of the replies, whose clients would otherwise take the buffers again.
    pub(super) fn resume_starved(&mut self) {
        let count = self.starved.len().min(self.driver.receive_buffers());
        for id in self.starved.drain(..count) {
            if let Some(stream) = self.connections.streams.get(id) {
                self.driver.receive(id, stream.socket.as_raw_fd());
                stream.receive = Receive::On;
                stream.schedule(id, &mut self.connections.pending);
            }
        }
    }

    /// Notes that a connection's send is over, and sends the rest if it fell short.
    pub(super) fn handle_sent(&mut self, id: StreamId, result: io::Result<usize>) {
        let connections = &mut self.connections;
        let Some(stream) = connections.streams.get(id) else {
            return;
        };
        match result {
            Err(error) => stream.end(Err(error)),
            Ok(sent) if sent < stream.sending.len() && !stream.has_ended() => {
                stream.sending.drain(..sent);
                stream.stalled_since.get_or_insert(connections.now);
                start_send(&mut self.driver, id, stream, SendMode::WhenWritable);
                stream.may_hold = true;
                stream.schedule(id, &mut connections.pending);
                return;
            }
            Ok(_) => {}
        }
        connections.pool.reclaim(&mut stream.sending);
        stream.is_connecting = false;
        if stream.stalled_since.take().is_some() {
            stream.waiting_since = connections.now;
        }
        stream.schedule(id, &mut connections.pending);
    }

    /// Moves every pending connection on. Returns whether the handler was called.
    pub(super) fn advance_pending(&mut self, handler: &mut impl StreamHandler<State = S>) -> bool {
        let mut called_handler = false;
        // The handler may have lowered the limit.
        self.connections.enforce_budget(handler);
        // The list grows by the connections that are ended for the budget.
        let mut next = 0;
        while let Some(&id) = self.connections.pending.get(next) {
            next += 1;
            let connections = &mut self.connections;
            let Some(stream) = connections.streams.get(id) else {
                continue;
            };
            stream.is_pending = false;
            if stream.has_unread && stream.may_read() {
                stream.handle_plain(id, &[], handler, &mut connections.pool, connections.now);
                stream.may_hold = true;
                called_handler = true;
            }
            let may_hold = stream.may_hold;
            if self.advance(id)
                && let Some(stream) = self.connections.remove(id)
            {
                self.driver.close_stream(id, stream.socket.into());
                let result = match stream.phase {
                    Phase::Ended(result) => result,
                    _ => Ok(()),
                };
                handler.closed(id, stream.state, result);
                called_handler = true;
            } else if may_hold {
                self.connections.account(id, handler);
            }
        }
        self.connections.pending.clear();
        called_handler
    }

    /// Queues what a connection needs next. Returns whether it can be removed.
    fn advance(&mut self, id: StreamId) -> bool {
        let Some(stream) = self.connections.streams.get(id) else {
            return false;
        };
        if stream.has_peer_closed() && !stream.has_unread {
            follow_peer_close(stream);
        }

        if stream.sending.is_empty() && !stream.has_ended() {
            stream.prepare_send(&mut self.connections.pool);
            if !stream.sending.is_empty() {
                let mode = if stream.is_connecting {
                    SendMode::WhenWritable
                } else {
                    SendMode::Immediate
                };
                start_send(&mut self.driver, id, stream, mode);
            }
        } else if stream.tls.is_some() {
            // The session may have more to send.
            self.driver.wake_on_send();
        }
        // The event of a small send can wait for others.
        let is_send_awaited = stream.has_unread || !stream.output.is_empty() || !stream.is_open();
        if stream.sending.len() > SMALL_SEND || (is_send_awaited && !stream.sending.is_empty()) {
            self.driver.wake_on_send();
        }

        finish_closing(stream, self.connections.now);
        update_receive(&mut self.driver, id, stream);
        if stream.has_ended() && !stream.sending.is_empty() {
            self.driver.cancel_send(id);
        }
        stream.has_ended() && stream.sending.is_empty()
    }
}

/// Has the driver send `stream.sending`, which must not be empty.
fn start_send<S>(driver: &mut Driver, id: StreamId, stream: &Stream<S>, mode: SendMode) {
    // SAFETY: while `sending` is not empty, nothing changes or frees it but `handle_sent`, which
    // runs on this send's event. Moving the stream does not move the bytes.
    unsafe { driver.send(id, stream.socket.as_raw_fd(), &stream.sending, mode) };
}

/// Starts to close a connection whose peer has closed, and whose input the handler has seen.
fn follow_peer_close<S>(stream: &mut Stream<S>) {
    match stream.phase {
        Phase::Open if stream.is_outgoing && stream.may_be_cut_short() => {
            stream.end(Err(io::ErrorKind::UnexpectedEof.into()));
        }
        Phase::Open | Phase::Closing { .. } => stream.phase = Phase::Closing { linger: false },
        Phase::Lingering => stream.end(Ok(())),
        Phase::Ended(_) => {}
    }
}

/// Ends a closing connection, or lets it linger, once it has nothing more to send.
fn finish_closing<S>(stream: &mut Stream<S>, now: Instant) {
    let Phase::Closing { linger } = stream.phase else {
        return;
    };
    if !stream.sending.is_empty() || stream.deferred > 0 {
        return;
    }
    if linger && stream.socket.shutdown(Shutdown::Write).is_ok() {
        stream.phase = Phase::Lingering;
        stream.waiting_since = now;
        stream.has_unread = false;
    } else {
        stream.end(Ok(()));
    }
}

/// Starts or cancels a connection's receive, according to whether it wants input.
fn update_receive<S>(driver: &mut Driver, id: StreamId, stream: &mut Stream<S>) {
    let wants_input = !stream.has_ended() && stream.wants_input();
    match stream.receive {
        Receive::Off if wants_input => {
            driver.receive(id, stream.socket.as_raw_fd());
            stream.receive = Receive::On;
        }
        Receive::On if !wants_input => {
            driver.cancel_receive(id);
            stream.receive = Receive::Cancelling;
        }
        _ => {}
    }
}
