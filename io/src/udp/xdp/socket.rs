//! An AF_XDP socket with its frames and rings, as the kernel's `af_xdp.rst` describes them.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use rustix::net::{RecvFlags, SendFlags};
use socket2::{Domain, Socket, Type};

use super::error::{AttachError, Step};
use super::ring::{ENTRIES, Ring};
use crate::sys::mapping::{Mapping, memory_file};
use crate::sys::socket::set_option;

/// The two descriptors that make up one queue's socket. Another process can be given them.
#[derive(Debug)]
pub(super) struct Descriptors {
    pub socket: OwnedFd,
    pub memory: File,
}

/// A process's view of one socket. A frame goes round from `fill` to `receive`, then back or to
/// `transmit` and `completion`, and to `fill` again.
#[derive(Debug)]
pub(super) struct Rings {
    pub fill: Ring<u64>,
    pub receive: Ring<libc::xdp_desc>,
    pub transmit: Ring<libc::xdp_desc>,
    pub completion: Ring<u64>,
    frames: Mapping,
}

impl Descriptors {
    /// Opens a socket that is not yet bound, with all its frames in the fill ring.
    pub fn open() -> Result<(Self, Rings), AttachError> {
        let socket = Socket::new(Domain::from(libc::AF_XDP), Type::from(libc::SOCK_RAW), None);
        let socket = OwnedFd::from(socket.map_err(Step::OpenSocket.failed())?);
        let set_up = || {
            let memory = memory_file(MEMORY_SIZE)?;
            let frames = Mapping::new(&memory, 0, MEMORY_SIZE)?;
            // SAFETY: an all-zero xdp_umem_reg is valid.
            let mut registration: libc::xdp_umem_reg = unsafe { std::mem::zeroed() };
            registration.addr = frames.at::<u8>(0, MEMORY_SIZE) as u64;
            registration.len = MEMORY_SIZE as u64;
            registration.chunk_size = FRAME_SIZE as u32;
            // The kernel pins the pages, so it does not need this mapping afterwards.
            set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, registration)?;
            for ring in [
                libc::XDP_UMEM_FILL_RING,
                libc::XDP_UMEM_COMPLETION_RING,
                libc::XDP_RX_RING,
                libc::XDP_TX_RING,
            ] {
                set_option(&socket, libc::SOL_XDP, ring, ENTRIES)?;
            }
            let descriptors = Self { socket, memory };
            let rings = descriptors.map()?;
            Ok((descriptors, rings))
        };
        let (descriptors, mut rings) = set_up().map_err(Step::LockMemory.failed())?;
        for frame in (0..MEMORY_SIZE as u64).step_by(FRAME_SIZE) {
            rings.fill.push(frame);
        }
        Ok((descriptors, rings))
    }

    /// Binds the socket to a queue, without copies if the driver can do that.
    pub fn bind(&self, interface: u32, queue: u32) -> io::Result<()> {
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: interface,
            sxdp_queue_id: queue,
            sxdp_shared_umem_fd: 0,
        };
        // SAFETY: the pointer and length describe `address`, which outlives the call.
        check(unsafe {
            libc::bind(
                self.socket.as_raw_fd(),
                (&raw const address).cast(),
                size_of_val(&address) as _,
            )
        })
    }

    pub fn map(&self) -> io::Result<Rings> {
        if self.memory.metadata()?.len() != MEMORY_SIZE as u64 {
            return Err(io::Error::other("the frames have another layout"));
        }
        let socket = &self.socket;
        // SAFETY: the structure is plain integers.
        let offsets: libc::xdp_mmap_offsets = unsafe { option(socket, libc::XDP_MMAP_OFFSETS) }?;
        Ok(Rings {
            fill: Ring::map(socket, libc::XDP_UMEM_PGOFF_FILL_RING, &offsets.fr)?,
            receive: Ring::map(socket, libc::XDP_PGOFF_RX_RING as u64, &offsets.rx)?,
            transmit: Ring::map(socket, libc::XDP_PGOFF_TX_RING as u64, &offsets.tx)?,
            completion: Ring::map(socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING, &offsets.cr)?,
            frames: Mapping::new(&self.memory, 0, MEMORY_SIZE)?,
        })
    }

    /// Has the kernel send from the transmit ring. Returns whether the kernel has left frames for another call.
    pub fn wake_transmit(&self) -> bool {
        rustix::net::send(&self.socket, &[], SendFlags::DONTWAIT) == Err(rustix::io::Errno::AGAIN)
    }

    /// Has a driver that had run out of frames look at the fill ring.
    pub fn wake_fill(&self) {
        let _ = rustix::net::recv(&self.socket, &mut [0u8; 0], RecvFlags::DONTWAIT);
    }

    pub fn is_zero_copy(&self) -> bool {
        // SAFETY: the structure is a plain integer.
        let options = unsafe { option::<libc::xdp_options>(&self.socket, libc::XDP_OPTIONS) };
        options.is_ok_and(|options| options.flags & libc::XDP_OPTIONS_ZEROCOPY != 0)
    }

    /// Returns how many frames the kernel has dropped in the socket's life, for want of room.
    pub fn overruns(&self) -> u64 {
        // SAFETY: the structure is plain integers.
        let counts = unsafe { option::<libc::xdp_statistics>(&self.socket, libc::XDP_STATISTICS) };
        counts.map_or(0, |counts| counts.rx_dropped + counts.rx_ring_full)
    }
}

impl Rings {
    /// Returns the bytes from `address` to the end of its frame.
    ///
    /// # Safety
    ///
    /// The address must have come from the receive ring, and not yet have been put in another.
    #[inline]
    pub unsafe fn frame(&mut self, address: u64) -> &mut [u8] {
        let start = address as usize;
        let length = FRAME_SIZE - start % FRAME_SIZE;
        // SAFETY: `at` checks the range, and the kernel does not touch a frame that is in no ring.
        unsafe { std::slice::from_raw_parts_mut(self.frames.at(start, length), length) }
    }
}

/// # Safety
///
/// Any bytes must be a valid `T`.
unsafe fn option<T>(socket: &OwnedFd, name: i32) -> io::Result<T> {
    let mut length = size_of::<T>() as libc::socklen_t;
    // SAFETY: the caller allows any bytes, and the kernel writes at most `length` of them.
    unsafe {
        let mut value: T = std::mem::zeroed();
        check(libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_XDP,
            name,
            (&raw mut value).cast(),
            &raw mut length,
        ))?;
        Ok(value)
    }
}

fn check(result: i32) -> io::Result<()> {
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// The smallest frame size that the kernel allows. The kernel keeps 256 bytes of each frame for itself.
const FRAME_SIZE: usize = 2048;
const MEMORY_SIZE: usize = ENTRIES as usize * FRAME_SIZE;
