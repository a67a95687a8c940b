//! The descriptors that last as long as the shard: its listeners, its datagram sockets and its waker.

use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, TcpStream};
use std::os::fd::RawFd;

use rustix::event::epoll::EventFlags;
use rustix::net::{SocketFlags, acceptfrom_with};

use super::poller::{Key, Poller, borrow};
use crate::driver::event::{Event, Watched};

/// The shard's listeners by their index, then its waker, then its UDP and AF_XDP sockets in turn.
///
/// Each is registered by level, and stays registered between one event and the shard's request for
/// the next. So a busy socket costs no `epoll_ctl`.
pub(super) struct Sources {
    sources: Vec<Source>,
    listeners: usize,
    /// The events that are known, and wait for the shard.
    events: VecDeque<Event<'static>>,
    /// How many of `events` belong to the present batch.
    in_batch: usize,
    /// The listeners that have connections waiting.
    acceptable: VecDeque<usize>,
}

#[derive(Clone, Copy)]
struct Source {
    descriptor: RawFd,
    /// Whether the shard has asked for an event, and has yet to get it.
    is_wanted: bool,
    registered: EventFlags,
}

impl Sources {
    pub fn new(listeners: usize) -> Self {
        Self {
            sources: vec![Source::UNUSED; listeners],
            listeners,
            events: VecDeque::new(),
            in_batch: 0,
            acceptable: VecDeque::new(),
        }
    }

    pub fn watch(&mut self, poller: &Poller, descriptor: RawFd, watched: Watched) {
        let index = self.index_of(watched);
        if self.want(poller, index, descriptor).is_err() {
            // The shard looks for itself, and asks again.
            self.events.push_back(Event::Readable(watched));
        }
    }

    pub fn unwatch(&mut self, poller: &Poller, watched: Watched) {
        let index = self.index_of(watched);
        self.remove(poller, index);
    }

    pub fn accept(&mut self, poller: &Poller, listener: usize, socket: RawFd) {
        if let Err(error) = self.want(poller, listener, socket) {
            self.events.push_back(Event::AcceptFailed(error));
        }
    }

    pub fn is_accepting(&self, listener: usize) -> bool {
        self.sources[listener].is_wanted
    }

    /// Takes a listener out of epoll. To close it would not, since other descriptors share it.
    pub fn cancel_accepts(&mut self, poller: &Poller, listener: usize) {
        self.remove(poller, listener);
        self.acceptable.retain(|&other| other != listener);
    }

    /// Stops hearing of the listeners that the shard does not want to accept from for now, as when
    /// it has no descriptors left. They would end every wait at once.
    pub fn mute_unwanted(&mut self, poller: &Poller) {
        for listener in 0..self.listeners {
            if !self.sources[listener].is_wanted {
                self.cancel_accepts(poller, listener);
            }
        }
    }

    pub fn handle_ready(&mut self, index: usize) {
        let source = &mut self.sources[index];
        if !source.is_wanted {
            return;
        }
        let watched = match index.checked_sub(self.listeners) {
            None => return self.acceptable.push_back(index),
            Some(0) => Watched::Waker,
            Some(position) if position % 2 == 1 => Watched::Udp(position as u32 / 2),
            Some(position) => Watched::Xdp(position as u32 / 2 - 1),
        };
        source.is_wanted = false;
        self.events.push_back(Event::Readable(watched));
    }

    pub fn has_events(&self) -> bool {
        !self.events.is_empty() || !self.acceptable.is_empty()
    }

    /// Begins a batch, of the events that are known by now.
    pub fn collect_events(&mut self) {
        self.in_batch = self.events.len();
    }

    /// Takes the next event of the batch. A listener gives one connection, and the shard takes the
    /// others in its queue by itself.
    pub fn next_event(&mut self) -> Option<Event<'static>> {
        if self.in_batch > 0 {
            self.in_batch -= 1;
            return self.events.pop_front();
        }
        while let Some(listener) = self.acceptable.pop_front() {
            let source = &mut self.sources[listener];
            let event = match accept(source.descriptor) {
                // Another shard or process has taken the connection.
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                Err(error) => Event::AcceptFailed(error),
                Ok((socket, peer)) => Event::Accepted {
                    listener,
                    socket,
                    peer,
                },
            };
            source.is_wanted = false;
            return Some(event);
        }
        None
    }

    /// Returns the place of a watched descriptor, which is made if need be.
    fn index_of(&mut self, watched: Watched) -> usize {
        let position = match watched {
            Watched::Waker => 0,
            Watched::Udp(socket) => 2 * socket as usize + 1,
            Watched::Xdp(socket) => 2 * socket as usize + 2,
        };
        let index = self.listeners + position;
        if index >= self.sources.len() {
            self.sources.resize(index + 1, Source::UNUSED);
        }
        index
    }

    fn remove(&mut self, poller: &Poller, index: usize) {
        let source = std::mem::replace(&mut self.sources[index], Source::UNUSED);
        // The removal of a registered descriptor cannot fail.
        let _ = poller.register(
            source.descriptor,
            Key::Source(index),
            source.registered,
            EventFlags::empty(),
        );
    }

    fn want(&mut self, poller: &Poller, index: usize, descriptor: RawFd) -> io::Result<()> {
        let source = &mut self.sources[index];
        poller.register(
            descriptor,
            Key::Source(index),
            source.registered,
            EventFlags::IN,
        )?;
        *source = Source {
            descriptor,
            is_wanted: true,
            registered: EventFlags::IN,
        };
        Ok(())
    }
}

impl Source {
    const UNUSED: Self = Self {
        descriptor: 0,
        is_wanted: false,
        registered: EventFlags::empty(),
    };
}

fn accept(listener: RawFd) -> io::Result<(TcpStream, SocketAddr)> {
    let (socket, peer) = acceptfrom_with(borrow(listener), SocketFlags::CLOEXEC)?;
    let peer = peer.ok_or(io::ErrorKind::ConnectionAborted)?;
    Ok((socket.into(), peer.try_into()?))
}
