//! Handing the sockets to a new process.
//!
//! A router listens on an abstract Unix socket that is named after its configuration file. To a successor
//! it sends the length of a JSON manifest, the manifest, and then one byte with each descriptor: that very
//! socket, those of the listeners, and those of AF_XDP. The successor sends one byte when it serves. If it
//! hangs up instead, nothing has changed. Every later version must go on speaking this. A version that knows
//! no AF_XDP passes over that part of the manifest, and leaves its descriptors unread.

use std::collections::BTreeSet;
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, ensure};
use cdni_io::Group;
use cdni_io::xdp::Interface;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags,
};
use serde::{Deserialize, Serialize};

use super::listener::Listener;
use super::state::{Handle, State};
use super::xdp::{Inherited, Xdp};

#[derive(Serialize, Deserialize)]
struct Manifest {
    listeners: Vec<ManifestEntry>,
    /// The hosts of the surrogates that the operator has drained.
    drained: BTreeSet<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    xdp: Vec<XdpEntry>,
}

/// One interface that is served by AF_XDP, and how many descriptors follow for it.
#[derive(Serialize, Deserialize)]
struct XdpEntry {
    name: String,
    index: u32,
    layout: u32,
    descriptors: usize,
}

/// One listener, and how many TCP and UDP sockets follow for it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "WireEntry", into = "WireEntry")]
struct ManifestEntry {
    door: String,
    address: SocketAddr,
    tcp_sockets: usize,
    udp_sockets: usize,
}

/// On the wire, an entry is an array of its fields.
type WireEntry = (String, SocketAddr, usize, usize);

impl From<WireEntry> for ManifestEntry {
    fn from((door, address, tcp_sockets, udp_sockets): WireEntry) -> Self {
        Self {
            door,
            address,
            tcp_sockets,
            udp_sockets,
        }
    }
}

impl From<ManifestEntry> for WireEntry {
    fn from(entry: ManifestEntry) -> Self {
        (
            entry.door,
            entry.address,
            entry.tcp_sockets,
            entry.udp_sockets,
        )
    }
}

/// What a successor is sent.
struct Inventory {
    manifest: Vec<u8>,
    descriptors: Vec<OwnedFd>,
}

/// The users at the two ends of a connection.
struct Users {
    theirs: u32,
    ours: u32,
    /// The ID of the other end's process, which is 0 if that is outside our PID namespace.
    their_pid: i32,
}

/// What a predecessor has handed over. It serves on until it is dismissed.
pub struct Handover {
    pub listeners: Vec<Listener>,
    pub interfaces: Vec<Inherited>,
    pub drained: BTreeSet<String>,
    control: UnixListener,
    predecessor: UnixStream,
}

impl Handover {
    /// Takes the sockets of the process that runs the file at `path`, if there is one.
    pub fn claim(path: &Path) -> anyhow::Result<Option<Self>> {
        let mut predecessor = match UnixStream::connect_addr(&address(path)?) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => return Ok(None),
            other => other?,
        };
        let Users {
            theirs,
            ours,
            their_pid,
        } = users(&predecessor)?;
        ensure!(their_pid != 1, PID_1_REFUSAL);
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
        let control = receive(&predecessor)?;
        let mut listeners = Vec::new();
        for entry in manifest.listeners {
            let group = Group {
                listeners: (0..entry.tcp_sockets)
                    .map(|_| receive(&predecessor))
                    .collect::<Result<_, _>>()?,
                datagrams: (0..entry.udp_sockets)
                    .map(|_| receive(&predecessor))
                    .collect::<Result<_, _>>()?,
            };
            listeners.push(Listener {
                door: entry.door,
                address: entry.address,
                group,
            });
        }
        let mut interfaces = Vec::new();
        for entry in manifest.xdp {
            interfaces.push(Inherited {
                name: entry.name,
                index: entry.index,
                layout: entry.layout,
                descriptors: (0..entry.descriptors)
                    .map(|_| receive(&predecessor))
                    .collect::<Result<_, _>>()?,
            });
        }
        Ok(Some(Self {
            listeners,
            interfaces,
            drained: manifest.drained,
            control,
            predecessor,
        }))
    }

    /// Tells the predecessor to drain, and returns the socket for the next successor.
    pub fn dismiss(mut self) -> UnixListener {
        // If it has gone meanwhile, so much the better.
        let _ = self.predecessor.write_all(b"R");
        self.control
    }
}

/// Opens the socket at which a successor calls.
pub fn listen(path: &Path) -> io::Result<UnixListener> {
    UnixListener::bind_addr(&address(path)?)
}

/// Returns when another process serves our sockets.
pub async fn await_successor(handle: &Handle, control: UnixListener) -> io::Result<()> {
    control.set_nonblocking(true)?;
    let control = tokio::net::UnixListener::from_std(control)?;
    loop {
        let offered = async {
            let successor = control.accept().await?.0.into_std()?;
            let Users {
                theirs,
                ours,
                their_pid,
            } = users(&successor)?;
            ensure!(std::process::id() != 1 || their_pid == 0, PID_1_REFUSAL);
            ensure!(
                theirs == ours || theirs == 0,
                "user {theirs} may not replace this process"
            );
            let control = control.as_fd().try_clone_to_owned()?;
            let inventory = handle.call(|state| inventory(state, control)).await?;
            tokio::task::spawn_blocking(move || offer(successor, &inventory))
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

fn inventory(state: &State, control: OwnedFd) -> anyhow::Result<Inventory> {
    let mut listeners = Vec::new();
    let mut descriptors = vec![control];
    for Listener {
        door,
        address,
        group,
    } in state.listeners()
    {
        listeners.push(ManifestEntry {
            door: door.clone(),
            address: *address,
            tcp_sockets: group.listeners.len(),
            udp_sockets: group.datagrams.len(),
        });
        for socket in &group.listeners {
            descriptors.push(socket.as_fd().try_clone_to_owned()?);
        }
        for socket in &group.datagrams {
            descriptors.push(socket.as_fd().try_clone_to_owned()?);
        }
    }
    let mut xdp = Vec::new();
    for interface in state.xdp().into_iter().flat_map(Xdp::interfaces) {
        let own = interface.descriptors();
        xdp.push(XdpEntry {
            name: interface.name().into(),
            index: interface.index(),
            layout: Interface::LAYOUT,
            descriptors: own.len(),
        });
        for descriptor in own {
            descriptors.push(descriptor.try_clone_to_owned()?);
        }
    }
    let drained = state.monitor().drained().clone();
    let manifest = serde_json::to_vec(&Manifest {
        listeners,
        drained,
        xdp,
    })?;
    Ok(Inventory {
        manifest,
        descriptors,
    })
}

/// Sends the inventory, and blocks until the successor serves.
fn offer(mut successor: UnixStream, inventory: &Inventory) -> io::Result<()> {
    let Inventory {
        manifest,
        descriptors,
    } = inventory;
    successor.set_nonblocking(false)?;
    successor.set_read_timeout(Some(PATIENCE))?;
    successor.set_write_timeout(Some(PATIENCE))?;
    successor.write_all(&[&(manifest.len() as u32).to_be_bytes(), &manifest[..]].concat())?;
    for descriptor in descriptors {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let descriptor = [descriptor.as_fd()];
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

/// Learns who is at the other end, and leaves `stream` blocking.
fn users(stream: &UnixStream) -> io::Result<Users> {
    // tokio's credentials can hold a process ID of 0, which those of rustix cannot.
    stream.set_nonblocking(true)?;
    let peer = tokio::net::UnixStream::from_std(stream.try_clone()?)?.peer_cred()?;
    stream.set_nonblocking(false)?;
    Ok(Users {
        theirs: peer.uid(),
        their_pid: peer.pid().unwrap_or_default(),
        ours: rustix::process::geteuid().as_raw(),
    })
}

/// Names the socket after the configuration file. Only its folder is resolved, because the file
/// itself may be a link that each new version moves.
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

/// The kernel kills every process of a PID namespace when its first one ends.
pub const PID_1_REFUSAL: &str = "the running router is PID 1, so its end would kill its successor \
    and the container; start a new container to upgrade, or send SIGHUP to reload";
const PATIENCE: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use super::Manifest;

    #[test]
    fn the_manifest_keeps_its_released_form() {
        let released = r#"{"listeners":[["dns","127.0.0.1:53",2,3]],"drained":["edge.example"]}"#;
        let manifest: Manifest = serde_json::from_str(released).unwrap();
        assert_eq!(manifest.listeners[0].tcp_sockets, 2);
        assert_eq!(manifest.listeners[0].udp_sockets, 3);
        assert_eq!(serde_json::to_string(&manifest).unwrap(), released);
    }
}
