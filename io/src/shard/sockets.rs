//! Opening the sockets that a shard serves.

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, UdpSocket};

use socket2::Type;

use crate::sys::socket::{BindError, bind_group, open};
use crate::udp::origin::Origin;
use crate::udp::xdp::Interface;
use crate::udp::xdp::queue::Queue;

/// The sockets of one shard.
#[derive(Debug, Default)]
pub struct Sockets {
    pub(crate) listeners: Vec<TaggedListener>,
    pub(crate) datagrams: Vec<UdpSocket>,
    pub(crate) queues: Vec<Queue>,
}

/// A listener, with the number by which the handler knows it.
#[derive(Debug)]
pub(crate) struct TaggedListener {
    pub tag: usize,
    pub socket: TcpListener,
}

/// The sockets that share one address. The kernel spreads what arrives over them, so each must be
/// served.
#[derive(Debug, Default)]
pub struct Group {
    /// The TCP listeners.
    pub listeners: Vec<TcpListener>,
    /// The UDP sockets.
    pub datagrams: Vec<UdpSocket>,
}

impl Group {
    /// Binds `count` TCP listeners, and with `udp` as many UDP sockets. With `dual_stack`, `[::]`
    /// takes IPv4 as well.
    pub fn bind(
        address: SocketAddr,
        count: usize,
        udp: bool,
        dual_stack: bool,
    ) -> Result<Self, BindError> {
        let udp_count = if udp { count } else { 0 };
        let mut attempts = 0;
        loop {
            let tcp = bind_group(address, Type::STREAM, 0..count, dual_stack)?;
            match bind_group(tcp.address, Type::DGRAM, 0..udp_count, dual_stack) {
                Ok(udp) => {
                    return Ok(Self {
                        listeners: tcp.sockets,
                        datagrams: udp.sockets,
                    });
                }
                // The port that was free for TCP may be taken for UDP.
                Err(_) if address.port() == 0 && attempts < 16 => attempts += 1,
                Err(error) => return Err(error),
            }
        }
    }

    /// Adds sockets until there are `count`. The kernel refuses if the others are another user's;
    /// then shards share those.
    pub fn grow(&mut self, count: usize, dual_stack: bool) {
        let Ok(address) = self.address() else { return };
        let missing = self.listeners.len()..count;
        if let Ok(bound) = bind_group(address, Type::STREAM, missing, dual_stack) {
            self.listeners.extend(bound.sockets);
        }
        let missing = self.datagrams.len()..count;
        if !self.datagrams.is_empty()
            && let Ok(bound) = bind_group(address, Type::DGRAM, missing, dual_stack)
        {
            self.datagrams.extend(bound.sockets);
        }
    }

    /// Returns the group's address, with the port that the kernel chose if 0 was asked for.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listeners
            .first()
            .ok_or(io::ErrorKind::NotFound)?
            .local_addr()
    }

    /// Gives every socket a shard, and every shard a socket. The group keeps its own descriptors.
    pub fn deal(&self, shards: &mut [Sockets], tag: usize) -> io::Result<()> {
        let count = shards.len();
        for (shard, socket) in round_robin(&self.listeners, count) {
            let socket = socket.try_clone()?;
            shards[shard].listeners.push(TaggedListener { tag, socket });
        }
        for (shard, socket) in round_robin(&self.datagrams, count) {
            shards[shard].datagrams.push(socket.try_clone()?);
        }
        Ok(())
    }
}

impl Sockets {
    /// Adds a UDP socket that talks to `peer` alone, and returns the [`Origin`] of its datagrams.
    pub fn connect_udp(&mut self, peer: SocketAddr) -> io::Result<Origin> {
        self.connect_udp_from(None, peer)
    }

    /// Does as [`connect_udp`](Self::connect_udp), from `source` if that is given.
    pub fn connect_udp_from(
        &mut self,
        source: Option<IpAddr>,
        peer: SocketAddr,
    ) -> io::Result<Origin> {
        let socket = open(peer, Type::DGRAM, true)?;
        if let Some(source) = source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        socket.connect(&peer.into())?;
        self.datagrams.push(socket.into());
        Ok(Origin::connected(self.datagrams.len() - 1, peer))
    }

    /// Gives each receive queue of `interfaces` to a shard, in turn. Every shard must also have a UDP
    /// socket for each address that the interfaces [follow](Interface::follow).
    pub fn deal_xdp(shards: &mut [Self], interfaces: &mut [Interface]) {
        let queues = interfaces.iter_mut().flat_map(Interface::take_queues);
        for (shard, queue) in (0..shards.len()).cycle().zip(queues) {
            shards[shard].queues.push(queue);
        }
    }
}

/// Pairs the indices of shards with sockets, repeating whichever are fewer.
fn round_robin<T>(sockets: &[T], shards: usize) -> impl Iterator<Item = (usize, &T)> {
    let pairs = shards.max(sockets.len());
    (0..pairs)
        .map(move |turn| turn % shards)
        .zip(sockets.iter().cycle())
}
