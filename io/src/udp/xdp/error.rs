//! Why an interface cannot be served by AF_XDP.

use std::io;

/// An interface could not be set up for AF_XDP.
#[derive(Debug, thiserror::Error)]
#[error("cannot {}: {cause}{}", .step.describe(), .step.remedy(.cause))]
pub struct AttachError {
    step: Step,
    cause: io::Error,
}

/// The steps of setting an interface up.
#[derive(Debug, Clone, Copy)]
pub(super) enum Step {
    FindInterface,
    LoadProgram,
    OpenSocket,
    LockMemory,
    BindQueue,
    AttachProgram,
    TakeOver,
}

impl Step {
    /// Returns a function that makes this step's error of a cause.
    pub fn failed(self) -> impl Fn(io::Error) -> AttachError {
        move |cause| AttachError { step: self, cause }
    }

    fn describe(self) -> &'static str {
        match self {
            Self::FindInterface => "use the interface",
            Self::LoadProgram => "load the BPF program",
            Self::OpenSocket => "open an AF_XDP socket",
            Self::LockMemory => "lock memory for the frames",
            Self::BindQueue => "bind a receive queue",
            Self::AttachProgram => "attach the BPF program",
            Self::TakeOver => "take the AF_XDP sockets over",
        }
    }

    /// Returns advice, to be appended to the message.
    fn remedy(self, cause: &io::Error) -> &'static str {
        let Some(code) = cause.raw_os_error() else {
            return "";
        };
        match (self, code) {
            (Self::FindInterface, libc::ENODEV) => "; `ip link` lists the interfaces",
            (
                Self::LoadProgram | Self::OpenSocket | Self::AttachProgram,
                libc::EPERM | libc::ENOSYS,
            ) => {
                "; start the process with CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW, and allow it the bpf system call"
            }
            (Self::OpenSocket, libc::EAFNOSUPPORT) => {
                "; the kernel must have CONFIG_XDP_SOCKETS, and a sandbox must allow AF_XDP"
            }
            (Self::LockMemory, libc::ENOBUFS | libc::ENOMEM) => {
                "; allow 4 MiB of locked memory for each receive queue (ulimit -l, LimitMEMLOCK=)"
            }
            (Self::BindQueue, libc::EBUSY) => {
                "; another process has an AF_XDP socket on this interface"
            }
            (Self::AttachProgram, libc::EBUSY | libc::EEXIST) => {
                "; the interface has another XDP program, which `ip link` shows"
            }
            (Self::AttachProgram, libc::ERANGE | libc::EOPNOTSUPP) => {
                "; most drivers take an XDP program only with an MTU below 3500, and with LRO off"
            }
            (Self::AttachProgram, libc::EINVAL) => {
                "; this needs Linux 5.9 or later, and most drivers need an MTU below 3500"
            }
            (Self::TakeOver, libc::EBUSY) => {
                "; this needs Linux 6.4 or later, so restart the process"
            }
            _ => "",
        }
    }
}
