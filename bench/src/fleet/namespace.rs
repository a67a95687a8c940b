//! This module moves the benchmark into a network namespace that has only loopback.

use std::os::unix::process::CommandExt;
use std::path::Path;

use crate::process;
use crate::tools::{IP, UNSHARE};

/// Replaces this process with the same command in a new namespace. It returns only on failure.
pub fn enter() -> anyhow::Result<()> {
    let mut command = UNSHARE.command()?;
    if !rustix::process::geteuid().is_root() {
        command.arg("--map-root-user");
    }
    // A cache that waits for a disk would look like an edge without room.
    if std::env::var_os("TMPDIR").is_none() && Path::new(MEMORY).is_dir() {
        command.env("TMPDIR", MEMORY);
    }
    command
        .arg("--net")
        .arg(std::env::current_exe()?)
        .args(std::env::args_os().skip(1))
        .arg("--in-namespace");
    Err(command.exec().into())
}

pub fn raise_loopback() -> anyhow::Result<()> {
    process::run(IP.command()?.args(["link", "set", "lo", "up"]))?;
    Ok(())
}

const MEMORY: &str = "/dev/shm";
