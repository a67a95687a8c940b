//! An interface that is served by AF_XDP: its program, its maps and the sockets of its queues.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::addresses::{self, AddressMap, Listener};
use super::error::{AttachError, Step};
use super::program;
use super::queue::{Queue, Shared, SocketMap};
use super::socket::{Descriptors, Rings};
use crate::sys::bpf::{self, MapKind};
use crate::sys::device::{Device, local_addresses};

/// An interface with our XDP program, which stays there until the last process that has this value
/// or its [`descriptors`](Self::descriptors) drops them.
///
/// The program takes nothing until [`follow`](Self::follow) has named addresses, and the queues have
/// been [dealt](crate::Sockets::deal_xdp) to shards that run.
#[derive(Debug)]
pub struct Interface {
    name: String,
    index: u32,
    link: OwnedFd,
    addresses: AddressMap,
    sockets: Arc<SocketMap>,
    queues: Vec<Arc<Shared>>,
    /// The queues that no shard has been given yet.
    undealt: Vec<Queue>,
    /// The overruns of a predecessor.
    earlier_overruns: u64,
}

/// What has happened on an [`Interface`] since this process has had it.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub struct Figures {
    /// How many queues have a shard now.
    pub served_queues: usize,
    /// The frames whose datagram went to a handler.
    pub valid: u64,
    /// The frames that were dropped for a wrong length, checksum or source.
    pub invalid: u64,
    /// The frames that the kernel dropped because a shard had fallen behind.
    pub overruns: u64,
}

impl Interface {
    /// The version of what [`descriptors`](Self::descriptors) hands over. It changes with the
    /// layout of the maps and rings, and with what the program takes.
    pub const LAYOUT: u32 = 1;

    /// Attaches the program, and opens a socket on each receive queue. It needs CAP_BPF,
    /// CAP_NET_ADMIN and CAP_NET_RAW, which nothing else here does.
    pub fn attach(name: &str) -> Result<Self, AttachError> {
        let device = Device::named(name).map_err(Step::FindInterface.failed())?;
        let load = || {
            let addresses = addresses::new_map()?;
            let sockets = SocketMap::new(MapKind::XdpSockets, device.receive_queues)?;
            let program = program::load(device.index, &addresses, &sockets)?;
            Ok((addresses, sockets, program))
        };
        let (addresses, sockets, program) = load().map_err(Step::LoadProgram.failed())?;
        let deadline = Instant::now() + BUSY_WAIT;
        let mut opened = Vec::new();
        for queue in 0..device.receive_queues {
            let (descriptors, rings) = Descriptors::open()?;
            while_busy(deadline, || descriptors.bind(device.index, queue))
                .map_err(Step::BindQueue.failed())?;
            opened.push((descriptors, rings));
        }
        // The program comes last, because most drivers pause to take one on or off.
        let link =
            bpf::link_xdp_program(&program, device.index).map_err(Step::AttachProgram.failed())?;
        Self::assemble(name, &device, link, addresses, sockets, opened)
            .map_err(Step::OpenSocket.failed())
    }

    /// Takes over what another process has given out as its [`descriptors`](Self::descriptors), for
    /// the interface that had this [`index`](Self::index). It needs no capability, and the interface
    /// does not notice. Each queue changes hands when the other process's shard drains.
    pub fn adopt(name: &str, index: u32, descriptors: Vec<OwnedFd>) -> Result<Self, AttachError> {
        let adopt = || {
            let device = same_device(name, index)?;
            let mut descriptors = descriptors.into_iter();
            let mut next = || descriptors.next().ok_or(io::ErrorKind::UnexpectedEof);
            let link = next()?;
            let addresses = AddressMap::adopt(next()?)?;
            let sockets = SocketMap::adopt(next()?)?;
            let mut opened = Vec::new();
            while let Ok(socket) = next() {
                let descriptors = Descriptors {
                    socket,
                    memory: next()?.into(),
                };
                let rings = descriptors.map()?;
                opened.push((descriptors, rings));
            }
            Self::assemble(name, &device, link, addresses, sockets, opened)
        };
        adopt().map_err(Step::TakeOver.failed())
    }

    /// Returns the interface's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the number by which the kernel knows the interface.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Returns how many receive queues have a socket.
    pub fn queues(&self) -> usize {
        self.queues.len()
    }

    /// Whether the driver receives straight into our frames.
    pub fn is_zero_copy(&self) -> bool {
        self.queues
            .iter()
            .all(|queue| queue.descriptors.is_zero_copy())
    }

    /// Returns all that a successor needs to [`adopt`](Self::adopt) the interface.
    pub fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let mut all = vec![
            self.link.as_fd(),
            self.addresses.as_fd(),
            self.sockets.as_fd(),
        ];
        for queue in &self.queues {
            all.push(queue.descriptors.socket.as_fd());
            all.push(queue.descriptors.memory.as_fd());
        }
        all
    }

    /// Has the program take the datagrams of `listeners`. Call it again from time to time, to follow
    /// the host's addresses and the interface's MTU. Returns how many addresses are taken.
    pub fn follow(&self, listeners: &[Listener]) -> io::Result<usize> {
        let device = same_device(&self.name, self.index)?;
        for queue in &self.queues {
            queue.mtu.store(device.mtu, Relaxed);
        }
        let destinations = addresses::destinations(listeners, &self.name, &local_addresses()?);
        addresses::write(&self.addresses, &destinations, &device.hardware_address)?;
        Ok(destinations.len())
    }

    /// Returns the sums over the interface's queues.
    pub fn figures(&self) -> Figures {
        let mut figures = Figures::default();
        for queue in &self.queues {
            figures.served_queues += usize::from(queue.is_served.load(Relaxed));
            figures.valid += queue.valid.load(Relaxed);
            figures.invalid += queue.invalid.load(Relaxed);
            figures.overruns += queue.descriptors.overruns();
        }
        figures.overruns = figures.overruns.saturating_sub(self.earlier_overruns);
        figures
    }

    pub(crate) fn take_queues(&mut self) -> Vec<Queue> {
        std::mem::take(&mut self.undealt)
    }

    /// Makes the interface from its parts. `opened` has the queues in the order of their numbers.
    fn assemble(
        name: &str,
        device: &Device,
        link: OwnedFd,
        addresses: AddressMap,
        sockets: SocketMap,
        opened: Vec<(Descriptors, Rings)>,
    ) -> io::Result<Self> {
        let mut interface = Self {
            name: name.into(),
            index: device.index,
            link,
            addresses,
            sockets: Arc::new(sockets),
            queues: Vec::new(),
            undealt: Vec::new(),
            earlier_overruns: 0,
        };
        for (number, (descriptors, rings)) in (0..).zip(opened) {
            interface.earlier_overruns += descriptors.overruns();
            let shared = Arc::new(Shared {
                descriptors,
                interface: device.index,
                number,
                sockets: interface.sockets.clone(),
                mtu: device.mtu.into(),
                is_served: false.into(),
                valid: 0.into(),
                invalid: 0.into(),
            });
            interface.undealt.push(Queue::new(shared.clone(), rings)?);
            interface.queues.push(shared);
        }
        Ok(interface)
    }
}

/// Returns the interface `name`, unless it has been deleted and made anew since it had this `index`.
fn same_device(name: &str, index: u32) -> io::Result<Device> {
    let device = Device::named(name)?;
    if device.index != index {
        return Err(io::Error::other("the interface has been made anew"));
    }
    Ok(device)
}

/// Tries `bind` until `deadline`. A queue stays busy for a moment after its last socket has closed.
fn while_busy(deadline: Instant, bind: impl Fn() -> io::Result<()>) -> io::Result<()> {
    loop {
        match bind() {
            Err(error)
                if error.kind() == io::ErrorKind::ResourceBusy && Instant::now() < deadline =>
            {
                std::thread::sleep(Duration::from_millis(10));
            }
            result => return result,
        }
    }
}

const BUSY_WAIT: Duration = Duration::from_secs(2);
