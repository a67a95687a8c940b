//! Opening the sockets that a shard serves.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use socket2::Type;

use crate::sys::socket::{BindError, bind_group, open};
use crate::udp::origin::Origin;

/// The sockets of one shard.
#[derive(Debug, Default)]
pub struct Sockets {
    pub(crate) listeners: Vec<(usize, TcpListener)>,
    pub(crate) datagrams: Vec<UdpSocket>,
}

/// The sockets that share one address. The kernel spreads what arrives over them, so each must be served.
#[derive(Debug, Default)]
pub struct Group {
    /// For TCP.
    pub listeners: Vec<TcpListener>,
    /// For UDP.
    pub datagrams: Vec<UdpSocket>,
}

impl Group {
    /// Binds `count` TCP listeners, and with `udp` as many UDP sockets. With `dual_stack`, `[::]` takes IPv4 as well.
    pub fn bind(
        address: SocketAddr,
        count: usize,
        udp: bool,
        dual_stack: bool,
    ) -> Result<Self, BindError> {
        let mut attempts = 0;
        loop {
            let (bound, listeners) = bind_group(address, Type::STREAM, 0..count, dual_stack)?;
            match bind_group(
                bound,
                Type::DGRAM,
                0..if udp { count } else { 0 },
                dual_stack,
            ) {
                Ok((_, datagrams)) => {
                    return Ok(Self {
                        listeners,
                        datagrams,
                    });
                }
                // The port that was free for TCP may be taken for UDP.
                Err(_) if address.port() == 0 && attempts < 16 => attempts += 1,
                Err(error) => return Err(error),
            }
        }
    }

    /// Adds sockets until there are `count`. The kernel refuses if the others are another user's; then
    /// shards share those.
    pub fn grow(&mut self, count: usize, dual_stack: bool) {
        let Ok(address) = self.address() else { return };
        self.listeners.extend(
            bind_group(
                address,
                Type::STREAM,
                self.listeners.len()..count,
                dual_stack,
            )
            .into_iter()
            .flat_map(|it| it.1),
        );
        if let have @ 1.. = self.datagrams.len() {
            self.datagrams.extend(
                bind_group(address, Type::DGRAM, have..count, dual_stack)
                    .into_iter()
                    .flat_map(|it| it.1),
            );
        }
    }

    /// With the port that the kernel chose, if it was 0.
    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listeners
            .first()
            .ok_or(io::ErrorKind::NotFound)?
            .local_addr()
    }

    /// Gives every socket a shard, and every shard a socket. The group keeps its own descriptors.
    pub fn deal(&self, shards: &mut [Sockets], tag: usize) -> io::Result<()> {
        let count = shards.len();
        for (at, socket) in self
            .listeners
            .iter()
            .cycle()
            .take(count.max(self.listeners.len()))
            .enumerate()
        {
            shards[at % count]
                .listeners
                .push((tag, socket.try_clone()?));
        }
        for (at, socket) in self
            .datagrams
            .iter()
            .cycle()
            .take(count.max(self.datagrams.len()))
            .enumerate()
        {
            shards[at % count].datagrams.push(socket.try_clone()?);
        }
        Ok(())
    }
}

impl Sockets {
    /// Adds a UDP socket that talks to `peer` alone, and returns the [`Origin`] of its datagrams.
    pub fn connect_udp(&mut self, peer: SocketAddr) -> io::Result<Origin> {
        let socket = open(peer, Type::DGRAM, true)?;
        socket.connect(&peer.into())?;
        self.datagrams.push(socket.into());
        Ok(Origin::connected(self.datagrams.len() - 1, peer))
    }
}
