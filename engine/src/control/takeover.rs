//! Handing the sockets to a new process.
//!
//! A router listens on an abstract Unix socket that is named after its configuration file. To a successor
//! it sends the length of a JSON manifest, the manifest, and then one byte with each descriptor: that very
//! socket, and those of the listeners. The successor sends one byte when it serves. If it hangs up instead,
//! nothing has changed. Every later version must go on speaking this.

use std::collections::BTreeSet;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use cdni_io::Group;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use serde::{Deserialize, Serialize};

use super::State;
use crate::base::lock::locked;
use crate::control::router::Listener;

#[derive(Serialize, Deserialize)]
struct Manifest {
    /// Door, configured address, and how many TCP and UDP sockets follow.
    listeners: Vec<(String, SocketAddr, usize, usize)>,
    drained: BTreeSet<String>,
}

/// What a predecessor has handed over. It serves on until it is dismissed.
pub struct Handover {
    pub listeners: Vec<Listener>,
    pub drained: BTreeSet<String>,
    control: UnixListener,
    predecessor: UnixStream,
}

impl Handover {
    /// `None` if no process runs this file.
    pub fn claim(path: &Path) -> anyhow::Result<Option<Self>> {
        let mut predecessor = match UnixStream::connect_addr(&address(path)?) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return Ok(None),
            other => other?,
        };
        let (theirs, ours) = users(&predecessor)?;
        ensure!(
            ours == theirs || ours == 0,
            "the running process is another user's; replace it as that user, or as root"
        );
        predecessor.set_read_timeout(Some(PATIENCE))?;
        let mut length = [0; 4];
        predecessor
            .read_exact(&mut length)
            .context("the running process does not hand its sockets over")?;
        let manifest: Manifest =
            serde_json::from_reader((&predecessor).take(u32::from_be_bytes(length).into()))?;
        let (control, mut listeners) = (receive(&predecessor)?, Vec::new());
        for (door, address, tcp, udp) in manifest.listeners {
            let group = Group {
                listeners: (0..tcp)
                    .map(|_| receive(&predecessor))
                    .collect::<Result<_, _>>()?,
                datagrams: (0..udp)
                    .map(|_| receive(&predecessor))
                    .collect::<Result<_, _>>()?,
            };
            listeners.push(Listener {
                door,
                address,
                group,
            });
        }
        Ok(Some(Self {
            listeners,
            drained: manifest.drained,
            control,
            predecessor,
        }))
    }

    /// Returns the socket for the next successor.
    pub fn dismiss(mut self) -> UnixListener {
        // If it has gone meanwhile, so much the better.
        let _ = self.predecessor.write_all(b"R");
        self.control
    }
}

pub fn listen(path: &Path) -> io::Result<UnixListener> {
    UnixListener::bind_addr(&address(path)?)
}

/// Returns when another process serves our sockets.
pub async fn await_successor(state: &State, control: UnixListener) -> io::Result<()> {
    control.set_nonblocking(true)?;
    let control = tokio::net::UnixListener::from_std(control)?;
    loop {
        let offered = async {
            let successor = control.accept().await?.0.into_std()?;
            let (theirs, ours) = users(&successor)?;
            ensure!(
                theirs == ours || theirs == 0,
                "user {theirs} may not replace this process"
            );
            let (manifest, descriptors) = inventory(state, control.as_fd())?;
            tokio::task::spawn_blocking(move || offer(successor, &manifest, &descriptors))
                .await?
                .context("the new process did not come up")
        };
        match offered.await {
            Ok(()) => return Ok(()),
            Err(error) => tracing::warn!(
                error = format!("{error:#}"),
                "not replaced; this process goes on"
            ),
        }
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

fn inventory(state: &State, control: BorrowedFd<'_>) -> anyhow::Result<(Vec<u8>, Vec<OwnedFd>)> {
    let router = locked(&state.router);
    let all = || router.iter().flat_map(|router| &router.listeners);
    let listeners = all()
        .map(|it| {
            (
                it.door.clone(),
                it.address,
                it.group.listeners.len(),
                it.group.datagrams.len(),
            )
        })
        .collect();
    let sockets = all().flat_map(|it| {
        it.group
            .listeners
            .iter()
            .map(AsFd::as_fd)
            .chain(it.group.datagrams.iter().map(AsFd::as_fd))
    });
    let descriptors = [control]
        .into_iter()
        .chain(sockets)
        .map(|it| it.try_clone_to_owned())
        .collect::<Result<_, _>>()?;
    Ok((
        serde_json::to_vec(&Manifest {
            listeners,
            drained: locked(&state.monitor).drained.clone(),
        })?,
        descriptors,
    ))
}

fn offer(mut successor: UnixStream, manifest: &[u8], descriptors: &[OwnedFd]) -> io::Result<()> {
    successor.set_nonblocking(false)?;
    successor.set_read_timeout(Some(PATIENCE))?;
    successor.set_write_timeout(Some(PATIENCE))?;
    successor.write_all(&[&(manifest.len() as u32).to_be_bytes(), manifest].concat())?;
    for descriptor in descriptors {
        let (mut space, descriptor) = (
            [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))],
            [descriptor.as_fd()],
        );
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&descriptor));
        rustix::net::sendmsg(
            &successor,
            &[IoSlice::new(b"D")],
            &mut control,
            SendFlags::NOSIGNAL,
        )?;
    }
    successor.read_exact(&mut [0])
}

fn receive<T: From<OwnedFd>>(from: &UnixStream) -> anyhow::Result<T> {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    rustix::net::recvmsg(
        from,
        &mut [IoSliceMut::new(&mut [0])],
        &mut control,
        RecvFlags::CMSG_CLOEXEC,
    )?;
    let descriptor = control.drain().find_map(|message| {
        if let RecvAncillaryMessage::ScmRights(mut all) = message {
            all.next()
        } else {
            None
        }
    });
    descriptor
        .map(T::from)
        .context("a socket did not arrive; is the limit on open files too low?")
}

/// The peer's user, and ours.
fn users(stream: &UnixStream) -> io::Result<(u32, u32)> {
    Ok((
        rustix::net::sockopt::socket_peercred(stream)?.uid.as_raw(),
        rustix::process::geteuid().as_raw(),
    ))
}

/// The file itself may be a link that each new version of it moves.
fn address(path: &Path) -> io::Result<net::SocketAddr> {
    let folder = Path::new(".")
        .join(path)
        .parent()
        .unwrap_or(path)
        .canonicalize()?;
    let whole = folder.join(path.file_name().unwrap_or_default());
    net::SocketAddr::from_abstract_name(format!(
        "cdni-router/{:016x}",
        xxhash_rust::xxh3::xxh3_64(whole.as_os_str().as_encoded_bytes())
    ))
}

const PATIENCE: Duration = Duration::from_secs(30);
