//! Starting routers, and waiting for things.

pub mod dns;
pub mod http;
pub mod mmdb;
pub mod outbound;
pub mod pki;
pub mod stand_in;
pub mod veth;

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, socket_with, sockopt};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_cdni-router");
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Every door on a free port, and loopback as a trusted proxy.
pub const LISTEN: &str = r#"
[listen]
dns = ["127.0.0.1:0"]
http = ["127.0.0.1:0"]
peers = ["127.0.0.1:0"]
admin = "127.0.0.1:0"
trusted-proxies = ["127.0.0.0/8"]
"#;

/// Edge B for 198.51.100.0/24, and edge A for everyone else.
pub const TWO_EDGES: &str = r#"
[[zone]]
name = "example.com"
ns = ["ns1.example.com"]

[[service]]
hosts = ["cdn.example.com"]
route = ["b", "a"]

[[pool]]
name = "a"
surrogates = [{ host = "a.example.com", addresses = ["192.0.2.10"] }]

[[pool]]
name = "b"
footprint = ["198.51.100.0/24"]
surrogates = [{ host = "b.example.com", addresses = ["192.0.2.20"] }]
"#;

/// A whole configuration, for the CDN `AS64500:0`.
pub fn config(rest: &str) -> String {
    format!("provider-id = \"AS64500:0\"\nshards = 2\n{LISTEN}{rest}")
}

/// A folder with `router.toml` and the files that it names.
pub struct Folder(TempDir);

impl Folder {
    pub fn new(config: &str, files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("router.toml", config);
        files
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), bytes).unwrap();
    }

    /// `cdni-router SUBCOMMAND -c router.toml`, in this folder.
    pub fn command(&self, subcommand: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args([subcommand, "-c", "router.toml"])
            .current_dir(self.0.path());
        command
    }
}

/// Runs `command` to its end: its exit code, and all that it printed.
pub fn finish(command: &mut Command) -> (i32, String) {
    let mut process = Process::start(command);
    (process.wait().code().unwrap(), process.output())
}

/// A child that does not outlive its test.
pub struct Process {
    child: Child,
    output: Arc<Mutex<String>>,
    readers: Vec<std::thread::JoinHandle<()>>,
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let output = Arc::new(Mutex::new(String::new()));
        let pipes: [Box<dyn Read + Send>; 2] = [
            Box::new(child.stdout.take().unwrap()),
            Box::new(child.stderr.take().unwrap()),
        ];
        let readers = pipes.map(|pipe| {
            let output = output.clone();
            std::thread::spawn(move || {
                for line in BufReader::new(pipe).lines().map_while(Result::ok) {
                    *output.lock().unwrap() += &(line + "\n");
                }
            })
        });
        Self {
            child,
            output,
            readers: readers.into(),
        }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// The most memory that it has had.
    pub fn peak_kib(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    pub fn output(&self) -> String {
        self.output.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        let found =
            holds_soon(|| self.output().contains(text) || self.child.try_wait().unwrap().is_some());
        assert!(
            found && holds_soon(|| self.output().contains(text)),
            "no {text:?} in:\n{}",
            self.output()
        );
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        assert!(
            holds_soon(|| self.child.try_wait().unwrap().is_some()),
            "still running:\n{}",
            self.output()
        );
        self.readers
            .drain(..)
            .for_each(|reader| reader.join().unwrap());
        self.child.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Router {
    pub process: Process,
    pub folder: Folder,
    listeners: HashMap<String, Vec<SocketAddr>>,
}

impl Router {
    pub fn start(config: &str, files: &[(&str, &str)]) -> Self {
        let folder = Folder::new(config, files);
        let command = folder.command("run");
        Self::start_by(command, folder)
    }

    pub fn start_by(mut command: Command, folder: Folder) -> Self {
        let mut process = Process::start(&mut command);
        process.wait_for("ready shards=");
        let mut listeners = HashMap::<_, Vec<_>>::new();
        for line in process.output().lines() {
            if let Some((door, address)) = line
                .split_once("listening door=")
                .and_then(|(_, rest)| rest.split_once(" address="))
            {
                listeners
                    .entry(door.to_owned())
                    .or_default()
                    .push(address.parse().unwrap());
            }
        }
        Self {
            process,
            folder,
            listeners,
        }
    }

    /// The first listener of a door.
    pub fn at(&self, door: &str) -> SocketAddr {
        self.listeners[door][0]
    }

    pub fn all(&self, door: &str) -> &[SocketAddr] {
        &self.listeners[door]
    }
}

/// Whether `condition` comes to hold before patience runs out.
pub fn holds_soon(mut condition: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        if Instant::now() > deadline {
            return false;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    true
}

/// An advertisement of FCI.RedirectTarget objects, each a value and its IPv4 prefixes.
pub fn advertisement(objects: &[(serde_json::Value, &[&str])]) -> String {
    let capability = |(value, prefixes): &(serde_json::Value, &[&str])| {
        serde_json::json!({
            "capability-type": "FCI.RedirectTarget",
            "capability-value": value,
            "footprints": [{"footprint-type": "ipv4cidr", "footprint-value": prefixes}],
        })
    };
    serde_json::json!({"capabilities": objects.iter().map(capability).collect::<Vec<_>>()})
        .to_string()
}

/// A port that was free a moment ago, for a server whose address others must know before it starts.
/// It lies below the ports that the kernel hands out, so no connection takes it meanwhile.
pub fn free_port() -> u16 {
    static NEXT: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    let next = || {
        (10_000
            + (std::process::id() * 211 + NEXT.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
                % 20_000) as u16
    };
    // It does not listen: a child that another test is starting would hold the port until its exec.
    let is_free = |&port: &u16| {
        let socket = socket_with(
            AddressFamily::INET,
            SocketType::STREAM,
            SocketFlags::CLOEXEC,
            None,
        )
        .unwrap();
        sockopt::set_socket_reuseaddr(&socket, true).unwrap();
        bind(&socket, &SocketAddr::from(([127, 0, 0, 1], port))).is_ok()
    };
    std::iter::repeat_with(next).find(is_free).unwrap()
}

/// The configuration of the CDN `AS<number>:0`, with one shard and the zone `test`.
pub fn cdn(number: u32, rest: &str) -> String {
    let listen = LISTEN.trim().replace("[listen]\n", "").replace('\n', ", ");
    format!(
        "provider-id = 'AS{number}:0'\nshards = 1\nlisten = {{ {listen} }}\nzone = [{{ name = 'test', ns = 'ns.test' }}]\n{rest}"
    )
}

/// `config`, with a door on a port of our choice.
pub fn on_port(config: &str, door: &str, port: u16) -> String {
    let key = format!(
        "{door} = {}\"127.0.0.1:",
        if door == "admin" { "" } else { "[" }
    );
    config.replace(&format!("{key}0"), &format!("{key}{port}"))
}

/// Threads that repeat a check until they are told to stop.
pub struct Load(
    Arc<std::sync::atomic::AtomicBool>,
    Vec<std::thread::JoinHandle<usize>>,
);

impl Load {
    pub fn start(threads: usize, check: impl Fn(usize) + Send + Sync + 'static) -> Self {
        let (stop, check) = (
            Arc::new(std::sync::atomic::AtomicBool::new(false)),
            Arc::new(check),
        );
        let start = |_| {
            let (stop, check) = (stop.clone(), check.clone());
            std::thread::spawn(move || {
                (0..)
                    .take_while(|_| !stop.load(std::sync::atomic::Ordering::Relaxed))
                    .inspect(|&round| check(round))
                    .count()
            })
        };
        let threads = (0..threads).map(start).collect();
        Self(stop, threads)
    }

    /// Fails if a check has, or none was made.
    pub fn finish(self) {
        self.0.store(true, std::sync::atomic::Ordering::Relaxed);
        assert!(
            self.1
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .sum::<usize>()
                > 0
        );
    }
}

/// One of the public files that `CDNI_TEST_DATA` names the folder of. A test that calls this has a name
/// that starts with `outside_file`, so that it can be left out.
pub fn outside_file(name: &str) -> PathBuf {
    let path = std::env::var_os("CDNI_TEST_DATA").map(|folder| PathBuf::from(folder).join(name));
    path.and_then(|path| path.canonicalize().ok())
        .unwrap_or_else(|| {
            panic!("set CDNI_TEST_DATA to the absolute path of the folder that has {name}")
        })
}

impl Router {
    #[track_caller]
    pub fn soon_gives(&self, url: &str, client: &str, want: &str) {
        assert!(
            holds_soon(|| self.get(url, client) == want),
            "{url}: {}, not {want}\n{}",
            self.get(url, client),
            self.process.output()
        );
    }

    /// Ends it, and returns its files.
    pub fn stop(self) -> Folder {
        self.folder
    }

    pub fn start_in(folder: Folder) -> Self {
        Self::start_by(folder.command("run"), folder)
    }
}

/// Has libfaketime set the wall clock of `command`, and no other.
pub fn fake_time(command: &mut Command) -> &mut Command {
    command
        .env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1")
        .env("TZ", "UTC")
}

/// What Chromium, which can reach only loopback, makes of `url`.
pub fn browse(url: &str, more: &[&str]) -> String {
    let (profile, mut chromium) = (tempfile::tempdir().unwrap(), Command::new("timeout"));
    chromium.args(
        "60 chromium --headless --no-sandbox --disable-gpu --disable-quic --no-first-run --no-proxy-server"
            .split(' '),
    );
    chromium.args(
        "--disable-background-networking --disable-component-update --virtual-time-budget=5000 --dump-dom"
            .split(' '),
    );
    chromium
        .arg("--host-resolver-rules=MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1");
    let output = chromium
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .args(more)
        .arg(url)
        .output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

/// Runs a shell line in `folder`, which must succeed, and returns what it printed.
#[track_caller]
pub fn shell(folder: &Folder, line: &str) -> String {
    let (code, output) = finish(
        Command::new("sh")
            .args(["-c", line])
            .current_dir(folder.path(""))
            .env("no_proxy", "*"),
    );
    assert_eq!(code, 0, "{line}\n{output}");
    output
}
