//! What the kernel tells of network interfaces.

use std::ffi::CStr;
use std::io;
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use crate::sys::sockaddr::RawAddress;

/// An Ethernet interface as it is now.
pub(crate) struct Device {
    pub index: u32,
    pub hardware_address: [u8; 6],
    pub mtu: usize,
    pub receive_queues: u32,
}

/// An address of this host.
pub(crate) struct LocalAddress {
    pub address: IpAddr,
    pub interface: String,
    pub is_on_loopback: bool,
}

impl Device {
    pub fn named(name: &str) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        let ask = |request, data| ask(&socket, name, request, data);
        let none = std::ptr::null_mut();
        // SAFETY: each request has written the field that is read here, and all are plain integers.
        let (index, hardware, mtu) = unsafe {
            (
                ask(libc::SIOCGIFINDEX, none)?.ifr_ifru.ifru_ifindex,
                ask(libc::SIOCGIFHWADDR, none)?.ifr_ifru.ifru_hwaddr,
                ask(libc::SIOCGIFMTU, none)?.ifr_ifru.ifru_mtu,
            )
        };
        if hardware.sa_family != libc::ARPHRD_ETHER {
            return Err(io::Error::other("it is not an Ethernet interface"));
        }
        // A driver that does not tell has one queue.
        let mut channels = Channels {
            command: ETHTOOL_GCHANNELS,
            ..Channels::default()
        };
        let _ = ask(libc::SIOCETHTOOL, &raw mut channels);
        Ok(Self {
            index: index as u32,
            hardware_address: std::array::from_fn(|at| hardware.sa_data[at].to_ne_bytes()[0]),
            mtu: mtu as usize,
            receive_queues: (channels.receive + channels.combined).max(1),
        })
    }
}

/// Returns the addresses of all interfaces.
pub(crate) fn local_addresses() -> io::Result<Vec<LocalAddress>> {
    let mut first = std::ptr::null_mut();
    // SAFETY: the call writes one pointer.
    if unsafe { libc::getifaddrs(&raw mut first) } != 0 {
        return Err(io::Error::last_os_error());
    }
    let mut addresses = Vec::new();
    let mut next = first;
    // SAFETY: the list stays valid until it is freed at the end. Each entry has a C string as its
    // name, and either no address or one of the size that its family has.
    unsafe {
        while let Some(entry) = next.as_ref() {
            next = entry.ifa_next;
            let Some(address) = RawAddress::read(entry.ifa_addr) else {
                continue;
            };
            // An IPv4 alias has a label such as `eth0:1`.
            let label = CStr::from_ptr(entry.ifa_name).to_string_lossy();
            addresses.push(LocalAddress {
                address: address.to_socket_addr().ip(),
                interface: label.split(':').next().unwrap_or_default().into(),
                is_on_loopback: entry.ifa_flags & libc::IFF_LOOPBACK as u32 != 0,
            });
        }
        libc::freeifaddrs(first);
    }
    Ok(addresses)
}

/// Makes one of the requests of netdevice(7). Only SIOCETHTOOL uses `channels`.
fn ask(
    socket: &Socket,
    name: &str,
    request: libc::c_ulong,
    channels: *mut Channels,
) -> io::Result<libc::ifreq> {
    if name.len() >= libc::IFNAMSIZ {
        return Err(io::Error::from_raw_os_error(libc::ENODEV));
    }
    // SAFETY: an all-zero ifreq is valid.
    let mut question: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, byte) in question.ifr_name.iter_mut().zip(name.bytes()) {
        *to = byte as libc::c_char;
    }
    question.ifr_ifru.ifru_data = channels.cast();
    // SAFETY: these requests read and write one ifreq, and SIOCETHTOOL the `Channels` that it points
    // to. Both outlive the call.
    if unsafe { libc::ioctl(socket.as_raw_fd(), request as _, &raw mut question) } != 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(question)
}

/// `struct ethtool_channels`.
#[derive(Default)]
#[repr(C)]
struct Channels {
    command: u32,
    maxima: [u32; 4],
    receive: u32,
    transmit: u32,
    other: u32,
    combined: u32,
}

const ETHTOOL_GCHANNELS: u32 = 0x3c;
