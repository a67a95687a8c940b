//! The arguments of one `recvmmsg` or `sendmmsg`.

use std::net::{IpAddr, Ipv4Addr};

use crate::sys::sockaddr::RawAddress;
use crate::udp::origin::Origin;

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

    /// Has message `at` received into `room`.
    pub fn expect(&mut self, at: usize, room: &mut [u8]) {
        self.vectors[at] = libc::iovec {
            iov_base: room.as_mut_ptr().cast(),
            iov_len: room.len(),
        };
        self.link(at, at..at + 1, size_of::<Segment>()..size_of::<Controls>());
    }

    /// Where message `at` has come from, and its length.
    pub fn received(&self, at: usize, socket: u32) -> (Origin, usize) {
        let header = &self.headers[at];
        let local = self.controls[at]
            .info
            .local_address(header.msg_hdr.msg_controllen as _);
        (
            Origin {
                socket,
                peer: self.addresses[at].to_socket_addr(),
                local,
            },
            header.msg_len as usize,
        )
    }

    /// Has message `at` send `payloads`, which are of one length, as a datagram each. The messages before
    /// it have `first` in all.
    pub fn aim_at<'a>(
        &mut self,
        at: usize,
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
        self.addresses[at] = RawAddress::new(to.peer);
        let Controls { segment, info } = &mut self.controls[at];
        segment.set(self.vectors[first].iov_len);
        let end = size_of::<Segment>() + to.local.map_or(0, |local| info.set_local_address(local));
        let start = if parts.len() > 1 {
            0
        } else {
            size_of::<Segment>()
        };
        self.link(at, parts, start..end);
    }

    /// How many datagrams the first `messages` hold.
    pub fn parts_in(&self, messages: usize) -> usize {
        self.headers[..messages]
            .iter()
            .map(|header| -> usize { header.msg_hdr.msg_iovlen as _ })
            .sum()
    }

    /// `control` is a range of bytes in the message's [`Controls`].
    fn link(&mut self, at: usize, parts: std::ops::Range<usize>, control: std::ops::Range<usize>) {
        let header = &mut self.headers[at].msg_hdr;
        header.msg_name = (&raw mut self.addresses[at]).cast();
        header.msg_namelen = RawAddress::SIZE;
        header.msg_iov = &raw mut self.vectors[parts.start];
        header.msg_iovlen = parts.len() as _;
        header.msg_control = (&raw mut self.controls[at])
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

/// UDP_SEGMENT.
#[repr(C)]
struct Segment {
    header: libc::cmsghdr,
    length: u16,
}

impl Segment {
    fn set(&mut self, length: usize) {
        (self.header.cmsg_level, self.header.cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
        self.header.cmsg_len = (size_of::<libc::cmsghdr>() + size_of::<u16>()) as _;
        self.length = length as u16;
    }
}

/// IP_PKTINFO or IPV6_PKTINFO.
#[repr(C)]
struct PacketInfo {
    header: libc::cmsghdr,
    /// An `in_pktinfo` (interface, local address, destination) or an `in6_pktinfo` (address, interface).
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

    /// Returns the length of the message. The interface stays 0, for the routing table to choose.
    fn set_local_address(&mut self, address: IpAddr) -> usize {
        self.data = [0; 20];
        let (level, kind, size) = match address {
            IpAddr::V4(address) => {
                self.data[4..8].copy_from_slice(&address.octets());
                (
                    libc::IPPROTO_IP,
                    libc::IP_PKTINFO,
                    size_of::<libc::in_pktinfo>(),
                )
            }
            IpAddr::V6(address) => {
                self.data[..16].copy_from_slice(&address.octets());
                (
                    libc::IPPROTO_IPV6,
                    libc::IPV6_PKTINFO,
                    size_of::<libc::in6_pktinfo>(),
                )
            }
        };
        let length = size_of::<libc::cmsghdr>() + size;
        (
            self.header.cmsg_level,
            self.header.cmsg_type,
            self.header.cmsg_len,
        ) = (level, kind, length as _);
        length
    }
}

/// A larger batch saves little more, and makes its first datagram wait longer for its reply.
pub(super) const BATCH: usize = 32;
