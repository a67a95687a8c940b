//! Opening and binding sockets, with the options that the router needs.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

/// An address could not be bound.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address} ({transport}): {cause}{}", remedy(.cause, .address))]
pub struct BindError {
    address: SocketAddr,
    transport: &'static str,
    cause: io::Error,
}

impl BindError {
    /// Whether another socket has the address.
    pub fn is_in_use(&self) -> bool {
        self.cause.kind() == io::ErrorKind::AddrInUse
    }
}

/// Binds one non-blocking TCP listener that shares its port with nobody.
pub fn bind_exclusive(address: SocketAddr) -> Result<TcpListener, BindError> {
    let bind = || {
        let socket = open(address, Type::STREAM, true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        Ok(socket.into())
    };
    bind().map_err(|cause| BindError {
        address,
        transport: "TCP",
        cause,
    })
}

/// Sockets that are bound to one address.
pub(crate) struct Bound<T> {
    /// The address, with the port that the kernel chose.
    pub address: SocketAddr,
    pub sockets: Vec<T>,
}

/// Binds the sockets at `positions` of an SO_REUSEPORT group.
pub(crate) fn bind_group<T: From<Socket>>(
    mut address: SocketAddr,
    kind: Type,
    positions: std::ops::Range<usize>,
    dual_stack: bool,
) -> Result<Bound<T>, BindError> {
    let asked = address;
    let transport = if kind == Type::STREAM { "TCP" } else { "UDP" };
    let bind = |position: usize| {
        let socket = open(address, kind, dual_stack)?;
        // The first binds without SO_REUSEPORT, or it would quietly share the port with another
        // process of this user, and each would get half the viewers.
        socket.set_reuse_port(position > 0)?;
        socket.bind(&address.into())?;
        socket.set_reuse_port(true)?;
        if kind == Type::STREAM {
            socket.listen(BACKLOG)?;
        } else if address.ip().is_unspecified() {
            report_local_address(&socket, address)?;
        }
        address = socket.local_addr()?.as_socket().unwrap_or(address);
        Ok(socket.into())
    };
    let sockets = positions.map(bind).collect::<io::Result<_>>();
    let sockets = sockets.map_err(|cause| BindError {
        address: asked,
        transport,
        cause,
    })?;
    Ok(Bound { address, sockets })
}

/// Opens a non-blocking socket for the family of `address`, neither bound nor connected.
pub(crate) fn open(address: SocketAddr, kind: Type, dual_stack: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if address.is_ipv6() {
        socket.set_only_v6(!dual_stack)?;
    }
    if kind == Type::STREAM {
        socket.set_reuse_address(true)?;
        socket.set_tcp_nodelay(true)?;
        return Ok(socket);
    }
    socket.set_recv_buffer_size(UDP_BUFFER)?;
    socket.set_send_buffer_size(UDP_BUFFER)?;
    // Never fragment, and believe no ICMP message about the path's MTU: both are means to forge
    // answers (RFC 9715 §3.1). It also spares the kernel choosing an IP ID.
    // A sandbox with a network stack of its own may lack these options.
    let _ = set_option(
        &socket,
        libc::IPPROTO_IP,
        libc::IP_MTU_DISCOVER,
        libc::IP_PMTUDISC_PROBE,
    );
    if address.is_ipv6() {
        let _ = set_option(
            &socket,
            libc::IPPROTO_IPV6,
            libc::IPV6_MTU_DISCOVER,
            libc::IPV6_PMTUDISC_PROBE,
        );
    }
    Ok(socket)
}

/// Has a wildcard socket report the address that each datagram was sent to, since the reply must
/// come from there.
fn report_local_address(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    match address {
        SocketAddr::V4(_) => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
        SocketAddr::V6(_) => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1),
    }
}

/// Lets a wildcard IPv6 socket send from an address that is ours only by a `local` route, as an
/// anycast prefix often is. IPv4 allows that by itself.
///
/// This is not done when the socket is opened, so that one from an older process gets it too.
pub(crate) fn reply_from_any_local_address(socket: &UdpSocket) {
    let address = socket.local_addr();
    if address.is_ok_and(|address| address.is_ipv6() && address.ip().is_unspecified()) {
        // Without it, only the replies from such addresses fail, and they are counted.
        let _ = set_option(socket, libc::IPPROTO_IP, libc::IP_FREEBIND, 1);
    }
}

/// Whether the kernel knows UDP_SEGMENT. One that does not would pass over it, and send a bundle as
/// one datagram.
pub(crate) fn can_segment(socket: &UdpSocket) -> bool {
    set_option(socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0).is_ok()
}

/// Sets a socket option that socket2 has no method for.
pub(crate) fn set_option<T: Copy>(
    socket: &impl AsRawFd,
    level: i32,
    name: i32,
    value: T,
) -> io::Result<()> {
    // SAFETY: the pointer and length describe `value`, which outlives the call.
    let result = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            level,
            name,
            (&raw const value).cast(),
            size_of::<T>() as _,
        )
    };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// Returns advice on a failure to bind, to be appended to its message.
fn remedy(cause: &io::Error, address: &SocketAddr) -> String {
    match cause.kind() {
        io::ErrorKind::AddrInUse => format!(
            "; stop the program that holds it (`ss -lntup 'sport = :{}'` names it), or choose another port",
            address.port()
        ),
        io::ErrorKind::PermissionDenied => {
            "; for a port below 1024, grant CAP_NET_BIND_SERVICE or lower \
                                            the sysctl net.ipv4.ip_unprivileged_port_start"
                .into()
        }
        io::ErrorKind::AddrNotAvailable => {
            "; use an address of this host, or 0.0.0.0 or [::] for all".into()
        }
        _ => String::new(),
    }
}

/// The length of a listener's queue. The kernel caps it at `net.core.somaxconn`.
const BACKLOG: i32 = 65_535;
/// A UDP socket's buffer holds some thousands of queries, so that a pause of milliseconds drops
/// none. The kernel caps it at `net.core.rmem_max`.
const UDP_BUFFER: usize = 4 << 20;
