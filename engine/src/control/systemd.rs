//! Telling systemd how the service is doing, as sd_notify(3) describes.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Also claims the place of a process that this one replaces.
pub fn ready() {
    notify(&format!("MAINPID={}\nREADY=1", std::process::id()));
}

pub fn reloading() {
    let now = Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default();
    notify(&format!("RELOADING=1\nMONOTONIC_USEC={}", now.as_micros()));
}

pub fn stopping() {
    notify("STOPPING=1");
}

fn notify(message: &str) {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    let send = || {
        let address = name.as_bytes().strip_prefix(b"@").map_or_else(
            || SocketAddr::from_pathname(&name),
            SocketAddr::from_abstract_name,
        )?;
        let socket = UnixDatagram::unbound()?;
        socket.set_write_timeout(Some(Duration::from_millis(200)))?;
        socket.send_to_addr(message.as_bytes(), &address)
    };
    if let Err(error) = send() {
        tracing::warn!(%error, "cannot notify systemd");
    }
}
