//! Two network namespaces, joined by a veth pair.

use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::sync::mpsc::{self, Sender};

use super::{PATIENCE, finish};

/// The far end of the pair. The thread that made it has the near end, and both end with their threads.
///
/// | | near | far |
/// |---|---|---|
/// | interface | `near` | `far` |
/// | addresses | 10.0.0.1, fd00::1 | 10.0.0.2, fd00::2, and all of 10.1.0.0/16 |
#[derive(Clone)]
pub struct Far(Sender<Box<dyn FnOnce() + Send>>);

impl Far {
    /// Moves this thread, and all that it starts, into the near namespace. Each end has two queues.
    pub fn new() -> Self {
        cdni_io::process::isolate_network().unwrap();
        let (jobs, inbox) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        std::thread::spawn(move || {
            cdni_io::process::isolate_network().unwrap();
            for job in inbox {
                job();
            }
        });
        let far = Self(jobs);
        let thread = far.run(|| rustix::thread::gettid().as_raw_pid());
        let queues = "numrxqueues 2 numtxqueues 2";
        sh(&format!(
            "ip link add near address 02:00:00:00:00:01 {queues} type veth peer name far address 02:00:00:00:00:02 {queues} netns {thread}"
        ));
        sh(&set_up("near", 1, 2));
        sh("ip route add 10.1.0.0/16 via 10.0.0.2");
        far.sh(&set_up("far", 2, 1));
        far.sh("ip route add local 10.1.0.0/16 dev lo");
        far
    }

    /// Runs `job` in the far namespace. A socket that it makes stays there.
    pub fn run<T: Send + 'static>(&self, job: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, result) = mpsc::channel();
        self.0
            .send(Box::new(move || drop(sender.send(job()))))
            .unwrap();
        result.recv().unwrap()
    }

    pub fn sh(&self, line: &str) -> String {
        let line = line.to_owned();
        self.run(move || sh(&line))
    }

    /// Returns a socket from `source`, which takes replies only from `server`.
    pub fn socket(&self, source: &str, server: &str) -> UdpSocket {
        let source = SocketAddr::new(source.parse().unwrap(), 0);
        let socket = self.run(move || UdpSocket::bind(source)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }
}

/// Runs a shell line in this thread's namespace, which must succeed, and returns what it printed.
#[track_caller]
pub fn sh(line: &str) -> String {
    let (code, output) = finish(Command::new("sh").args(["-ec", line]));
    assert_eq!(code, 0, "{line}\n{output}");
    output
}

/// The neighbour is given, so that no query waits for it to be found.
fn set_up(interface: &str, own: u8, other: u8) -> String {
    format!(
        "ip link set lo up
        ip address add 10.0.0.{own}/24 dev {interface}
        ip address add fd00::{own}/64 dev {interface} nodad
        ip link set {interface} up
        ip neighbour add 10.0.0.{other} lladdr 02:00:00:00:00:0{other} dev {interface}
        ip neighbour add fd00::{other} lladdr 02:00:00:00:00:0{other} dev {interface}"
    )
}
