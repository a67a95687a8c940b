//! The arguments of one `recvmmsg` or `sendmmsg`.

use std::net::{IpAddr, Ipv4Addr};

use crate::sys::sockaddr::RawAddress;
use crate::udp::origin::Origin;

/// The message headers of one system call, and the memory that they point to besides the payloads.
pub(super) struct Batch {
    headers: [libc::mmsghdr; BATCH],
    vectors: [libc::iovec; BATCH],
    addresses: [RawAddress; BATCH],
    controls: [Controls; BATCH],
}

impl Batch {
    pub fn new() -> Box<Self> {
        // SAFETY: all fields are integers and raw pointers.
        Box::new(unsafe { std::mem::zeroed() })
    }

    pub fn headers(&mut self) -> *mut libc::mmsghdr {
        self.headers.as_mut_ptr()
    }

    /// Sets message `index` up to be received into `room`.
    pub fn prepare_receive(&mut self, index: usize, room: &mut [u8]) {
        self.vectors[index] = libc::iovec {
            iov_base: room.as_mut_ptr().cast(),
            iov_len: room.len(),
        };
        self.link(
            index,
            index..index + 1,
            size_of::<Segment>()..size_of::<Controls>(),
        );
    }

    /// Returns the origin and the length of message `index`.
    pub fn received(&self, index: usize, socket: u32) -> (Origin, usize) {
        let header = &self.headers[index];
        let local = self.controls[index]
            .info
            .local_address(header.msg_hdr.msg_controllen as _);
        (
            Origin {
                socket,
                peer: self.addresses[index].to_socket_addr(),
                local,
            },
            header.msg_len as usize,
        )
    }

    /// Sets message `index` up to send `payloads`, which are of one length, as a datagram each.
    /// `first` is the number of datagrams in the messages before it.
    pub fn prepare_send<'a>(
        &mut self,
        index: usize,
        first: usize,
        to: &Origin,
        payloads: impl Iterator<Item = &'a [u8]>,
    ) {
        let mut parts = first..first;
        for payload in payloads {
            self.vectors[parts.end] = libc::iovec {
                iov_base: payload.as_ptr().cast_mut().cast(),
                iov_len: payload.len(),
            };
            parts.end += 1;
        }
        self.addresses[index] = RawAddress::new(to.peer);
        let Controls { segment, info } = &mut self.controls[index];
        segment.set(self.vectors[first].iov_len);
        let end = size_of::<Segment>() + to.local.map_or(0, |local| info.set_local_address(local));
        let start = if parts.len() > 1 {
            0
        } else {
            size_of::<Segment>()
        };
        self.link(index, parts, start..end);
    }

    /// Returns how many datagrams the first `messages` hold.
    pub fn datagrams_in(&self, messages: usize) -> usize {
        self.headers[..messages]
            .iter()
            .map(|header| -> usize { header.msg_hdr.msg_iovlen as _ })
            .sum()
    }

    /// Points a message's header at its address, at `parts` of the vectors, and at the bytes
    /// `control` of its [`Controls`].
    fn link(
        &mut self,
        index: usize,
        parts: std::ops::Range<usize>,
        control: std::ops::Range<usize>,
    ) {
        let header = &mut self.headers[index].msg_hdr;
        header.msg_name = (&raw mut self.addresses[index]).cast();
        header.msg_namelen = RawAddress::SIZE;
        header.msg_iov = &raw mut self.vectors[parts.start];
        header.msg_iovlen = parts.len() as _;
        header.msg_control = (&raw mut self.controls[index])
            .wrapping_byte_add(control.start)
            .cast();
        header.msg_controllen = control.len() as _;
    }
}

/// The control messages that our sockets use.
#[repr(C)]
struct Controls {
    segment: Segment,
    info: PacketInfo,
}

/// The control message UDP_SEGMENT, which has the kernel cut a message into datagrams.
#[repr(C)]
struct Segment {
    header: libc::cmsghdr,
    length: u16,
}

impl Segment {
    fn set(&mut self, length: usize) {
        self.header.cmsg_level = libc::SOL_UDP;
        self.header.cmsg_type = libc::UDP_SEGMENT;
        self.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        self.length = length as u16;
    }
}

/// The control message IP_PKTINFO or IPV6_PKTINFO, which holds a datagram's local address.
#[repr(C)]
struct PacketInfo {
    header: libc::cmsghdr,
    /// An `in_pktinfo` (interface, local address, destination) or an `in6_pktinfo` (address,
    /// interface).
    data: [u8; 20],
}

impl PacketInfo {
    fn local_address(&self, length: usize) -> Option<IpAddr> {
        match (length > 0, self.header.cmsg_level, self.header.cmsg_type) {
            (true, libc::IPPROTO_IP, libc::IP_PKTINFO) => self.data[4..]
                .first_chunk()
                .map(|&ip| Ipv4Addr::from_octets(ip).into()),
            (true, libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                self.data.first_chunk::<16>().map(|&ip| ip.into())
            }
            _ => None,
        }
    }

    /// Sets the source address, and returns the length of the control message. The interface stays
    /// 0, for the routing table to choose.
    fn set_local_address(&mut self, address: IpAddr) -> usize {
        self.data = [0; 20];
        let size = match address {
            IpAddr::V4(address) => {
                self.header.cmsg_level = libc::IPPROTO_IP;
                self.header.cmsg_type = libc::IP_PKTINFO;
                self.data[4..8].copy_from_slice(&address.octets());
                size_of::<libc::in_pktinfo>()
            }
            IpAddr::V6(address) => {
                self.header.cmsg_level = libc::IPPROTO_IPV6;
                self.header.cmsg_type = libc::IPV6_PKTINFO;
                self.data[..16].copy_from_slice(&address.octets());
                size_of::<libc::in6_pktinfo>()
            }
        };
        let length = size_of::<libc::cmsghdr>() + size;
        self.header.cmsg_len = length as _;
        length
    }
}

/// The most datagrams in one system call. A larger batch saves little more, and makes its first
/// datagram wait longer for its reply.
pub(super) const BATCH: usize = 32;
