//! Socket addresses in the kernel's form.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};

/// Room for an IPv4 or an IPv6 socket address. Any bytes are a valid value of either.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) union RawAddress {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
}

impl RawAddress {
    pub const SIZE: libc::socklen_t = size_of::<Self>() as _;

    pub fn zeroed() -> Self {
        // SAFETY: both variants are plain integers.
        unsafe { std::mem::zeroed() }
    }

    pub fn new(address: SocketAddr) -> Self {
        let mut raw = Self::zeroed();
        match address {
            SocketAddr::V4(address) => {
                raw.v4 = libc::sockaddr_in {
                    sin_family: libc::AF_INET as _,
                    sin_port: address.port().to_be(),
                    sin_addr: libc::in_addr {
                        s_addr: address.ip().to_bits().to_be(),
                    },
                    sin_zero: [0; 8],
                }
            }
            SocketAddr::V6(address) => {
                raw.v6 = libc::sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: address.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr {
                        s6_addr: address.ip().octets(),
                    },
                    sin6_scope_id: address.scope_id(),
                }
            }
        }
        raw
    }

    /// Copies an IPv4 or IPv6 address. There is none if `address` is null or of another family.
    ///
    /// # Safety
    ///
    /// `address` must be null, or point to a whole address of the family that it states.
    pub unsafe fn read(address: *const libc::sockaddr) -> Option<Self> {
        let mut raw = Self::zeroed();
        // SAFETY: the caller vouches for the pointer, and so for the size of each variant.
        unsafe {
            match i32::from(address.as_ref()?.sa_family) {
                libc::AF_INET => raw.v4 = address.cast::<libc::sockaddr_in>().read_unaligned(),
                libc::AF_INET6 => raw.v6 = address.cast::<libc::sockaddr_in6>().read_unaligned(),
                _ => return None,
            }
        }
        Some(raw)
    }

    pub fn to_socket_addr(self) -> SocketAddr {
        // SAFETY: every constructor initialises all bytes, and any bytes are valid as either
        // variant.
        let v4 = unsafe { self.v4 };
        // SAFETY: the same holds for this variant.
        let v6 = unsafe { self.v6 };
        if i32::from(v4.sin_family) == libc::AF_INET {
            (
                Ipv4Addr::from_bits(u32::from_be(v4.sin_addr.s_addr)),
                u16::from_be(v4.sin_port),
            )
                .into()
        } else {
            SocketAddrV6::new(
                v6.sin6_addr.s6_addr.into(),
                u16::from_be(v6.sin6_port),
                0,
                v6.sin6_scope_id,
            )
            .into()
        }
    }
}
