//! The drivers that there are, and why a host may lack one.

use std::{fmt, io};

/// A way in which a shard works its sockets.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DriverKind {
    /// A ring for each shard. It costs the least CPU, and needs Linux 6.0 and the host's permission.
    IoUring,
    /// A system call for each operation, which every host allows.
    Epoll,
}

impl DriverKind {
    /// The words by which a user chooses a driver. `None` is io_uring if it can be had, else epoll.
    pub const CHOICES: [(&str, Option<Self>); 3] = [
        ("auto", None),
        (Self::IoUring.name(), Some(Self::IoUring)),
        (Self::Epoll.name(), Some(Self::Epoll)),
    ];

    /// Returns the name that the kernel's manual uses.
    pub const fn name(self) -> &'static str {
        match self {
            Self::IoUring => "io_uring",
            Self::Epoll => "epoll",
        }
    }
}

impl fmt::Display for DriverKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A shard could not be started.
#[derive(Debug, thiserror::Error)]
#[error("cannot start a shard on {driver}: {cause}{}", remedy(*.driver, .cause))]
pub struct StartError {
    pub(crate) driver: DriverKind,
    pub(crate) cause: io::Error,
}

/// Returns advice on a failure to start, to be appended to its message.
fn remedy(driver: DriverKind, cause: &io::Error) -> &'static str {
    match (driver, cause.raw_os_error()) {
        (_, Some(libc::EMFILE)) => {
            "; raise the limit on open files (ulimit -n, LimitNOFILE=), or use fewer shards"
        }
        (_, Some(libc::EAGAIN)) => {
            "; raise the limit on threads (ulimit -u, TasksMax=), or use fewer shards"
        }
        (DriverKind::IoUring, Some(libc::EPERM | libc::EACCES | libc::ENOSYS)) => {
            "; io_uring is forbidden here. In a container, use a seccomp profile that allows io_uring_setup, \
             io_uring_enter and io_uring_register; on a host, set the sysctl kernel.io_uring_disabled to 0"
        }
        (DriverKind::IoUring, Some(libc::EINVAL)) => "; this needs Linux 6.0 or later",
        (DriverKind::IoUring, Some(libc::ENOMEM)) => {
            "; allow 128 KiB of locked memory for each shard that this user runs (ulimit -l, LimitMEMLOCK=). \
             During a replacement, the shards of both processes count"
        }
        _ => "",
    }
}
