//! This module finds the other programs that a run needs, and gives them their CPUs.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, ensure};

#[derive(Clone, Copy)]
pub struct Tool {
    program: &'static str,
    packages: &'static str,
}

pub const LOCATION: Tool = Tool {
    program: "location",
    packages: "location libloc-database",
};
pub const NGINX: Tool = Tool {
    program: "nginx",
    packages: "nginx-light",
};
pub const GDNSD: Tool = Tool {
    program: "gdnsd",
    packages: "gdnsd",
};
pub const HAPROXY: Tool = Tool {
    program: "haproxy",
    packages: "haproxy",
};
pub const KNOT: Tool = Tool {
    program: "knotd",
    packages: "knot knot-module-geoip",
};
pub const VALGRIND: Tool = Tool {
    program: "valgrind",
    packages: "valgrind",
};
pub const CALLGRIND_ANNOTATE: Tool = Tool {
    program: "callgrind_annotate",
    packages: "valgrind",
};
pub const WRK: Tool = Tool {
    program: "wrk",
    packages: "wrk",
};
pub const H2LOAD: Tool = Tool {
    program: "h2load",
    packages: "nghttp2-client",
};
pub const OPENSSL: Tool = Tool {
    program: "openssl",
    packages: "openssl",
};
pub const DNSPERF: Tool = Tool {
    program: "dnsperf",
    packages: "dnsperf",
};
pub const UNBOUND: Tool = Tool {
    program: "unbound",
    packages: "unbound",
};
pub const UNSHARE: Tool = Tool {
    program: "unshare",
    packages: "util-linux",
};
pub const ETHTOOL: Tool = Tool {
    program: "ethtool",
    packages: "ethtool",
};
pub const IP: Tool = Tool {
    program: "ip",
    packages: "iproute2",
};

impl Tool {
    pub fn path(self) -> anyhow::Result<PathBuf> {
        let search = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&search)
            .chain(["/usr/sbin".into()])
            .map(|folder| folder.join(self.program))
            .find(|path| path.is_file())
            .with_context(|| {
                format!(
                    "{} is not installed; get it with: apt-get install {}",
                    self.program, self.packages
                )
            })
    }

    /// Tells whether the tool is installed. If not, the user is told how to get it.
    pub fn is_there(self) -> bool {
        self.path()
            .map_err(|error| eprintln!("left out: {error}"))
            .is_ok()
    }

    pub fn command(self) -> anyhow::Result<Command> {
        self.path().map(Command::new)
    }
}

/// Builds this workspace's programs as a user would, beside this one.
pub fn build() -> anyhow::Result<()> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args([
            "build",
            "--release",
            "--quiet",
            "--package",
            "cdni-router",
            "--package",
            "cdni-loadgen",
        ])
        .current_dir(env!("CARGO_MANIFEST_DIR"));
    ensure!(cargo.status()?.success(), "the build failed");
    Ok(())
}

pub fn workspace_binary(program: &str) -> anyhow::Result<PathBuf> {
    Ok(std::env::current_exe()?.with_file_name(program))
}

#[derive(Clone, Copy, PartialEq)]
pub enum Cpus {
    Server,
    /// The program gets the server's CPU whenever nothing else wants it.
    ServerWhenIdle,
    Load,
    Both,
}

impl Cpus {
    /// Returns the CPUs as `taskset` takes them.
    pub fn list(self) -> anyhow::Result<String> {
        let [server, .., load] = cdni_io::process::cpus()?[..] else {
            anyhow::bail!("the benchmarks need two CPUs")
        };
        Ok(match self {
            Self::Server | Self::ServerWhenIdle => server.to_string(),
            Self::Load => load.to_string(),
            Self::Both => format!("{server},{load}"),
        })
    }
}

/// Returns a command that runs `program` confined to `cpus`.
pub fn pinned(cpus: Cpus, program: impl AsRef<OsStr>) -> anyhow::Result<Command> {
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", &cpus.list()?]);
    if cpus == Cpus::ServerWhenIdle {
        command.args(["chrt", "--idle", "0"]);
    }
    command.arg(program);
    Ok(command)
}
