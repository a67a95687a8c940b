//! Running the generator, and the servers that it is aimed at.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::Arc;

use cdni_router::internals::Router;
use serde_json::Value;
use tempfile::TempDir;

pub const REDIRECT: &str =
    "HTTP/1.1 302 Found\r\nLocation: http://edge.example/\r\nContent-Length: 0\r\n\r\n";

const ROUTER: &str = r#"
provider-id = "AS64500:0"
shards = 1
listen = { dns = "127.0.0.1:0", http = "127.0.0.1:0", peers = "127.0.0.1:0", trusted-proxies = "127.0.0.1" }
zone = [{ name = "test", ns = "ns.test" }]
service = [{ hosts = "v.test", route = ["b", "a"] }]
ucdn = [{ provider-id = "AS64496:0", hosts = "v.test", route = ["b", "a"] }]
pool = [
  { name = "a", surrogates = [{ host = "a.example" }] },
  { name = "b", footprint = ["198.51.100.0/24", "2001:db8::/32"], surrogates = [{ host = "b.example:81", addresses = "192.0.2.2" }] },
]
"#;

/// A folder to run the generator in.
pub struct Desk(TempDir);

pub struct Finished {
    pub code: i32,
    pub text: String,
    /// `null` if none was written.
    pub report: Value,
}

impl Desk {
    pub fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("clients", "# a comment\n198.51.100.0/24 b.example 192.0.2.2\n2001:db8::1,B.example.,192.0.2.2\n203.0.113.9 a.example\n");
        desk
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.path(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Starts a router, and returns its DNS, HTTP and peers' addresses.
    pub fn router(&self) -> [SocketAddr; 3] {
        self.write("router.toml", ROUTER);
        let router = Router::start(&self.path("router.toml")).unwrap();
        router
            .listeners()
            .map(|(_, address)| address)
            .collect::<Vec<_>>()
            .try_into()
            .unwrap()
    }

    pub fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cdni-loadgen"));
        command
            .args(words.split_whitespace())
            .current_dir(self.0.path());
        if !words.contains("--json") && !words.starts_with("compare") {
            command.args(["--json", "report.json"]);
        }
        command
    }

    pub fn run(&self, words: &str) -> Finished {
        self.finished(self.command(words).output().unwrap())
    }

    pub fn finished(&self, output: Output) -> Finished {
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        Finished {
            code: output.status.code().unwrap(),
            text,
            report: serde_json::from_str(&self.read("report.json")).unwrap_or_default(),
        }
    }
}

impl Finished {
    #[track_caller]
    pub fn number(&self, pointer: &str) -> f64 {
        self.report
            .pointer(pointer)
            .and_then(Value::as_f64)
            .unwrap_or_else(|| panic!("no {pointer}:\n{}", self.text))
    }

    /// `sent`, `ok`, `wrong` and `lost`.
    #[track_caller]
    pub fn counts(&self) -> [u64; 4] {
        ["/sent", "/ok", "/wrong", "/lost"].map(|key| self.number(key) as u64)
    }
}

/// An HTTP server that sends what `answer` makes of each request, and closes on `None`.
pub fn http_server(answer: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> SocketAddr {
    let (listener, answer) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(answer));
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let (mut stream, answer) = (BufReader::new(stream.unwrap()), answer.clone());
            std::thread::spawn(move || -> Option<()> {
                loop {
                    let mut request = String::new();
                    while !request.ends_with("\r\n\r\n") {
                        stream
                            .read_line(&mut request)
                            .ok()
                            .filter(|&length| length > 0)?;
                    }
                    let length = request
                        .lines()
                        .find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok());
                    stream
                        .by_ref()
                        .take(length.unwrap_or(0))
                        .read_to_string(&mut request)
                        .ok()?;
                    stream
                        .get_mut()
                        .write_all(answer(&request)?.as_bytes())
                        .ok()?;
                }
            });
        }
    });
    address
}

/// A DNS server that passes queries to `real`, and its replies through `spoil`. An emptied one is dropped.
pub fn dns_server(
    real: SocketAddr,
    mut spoil: impl FnMut(&mut Vec<u8>) + Send + 'static,
) -> SocketAddr {
    let [front, back] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let address = front.local_addr().unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 1500];
        while let Ok((length, client)) = front.recv_from(&mut buffer) {
            back.send_to(&buffer[..length], real).unwrap();
            let length = back.recv(&mut buffer).unwrap();
            let mut reply = buffer[..length].to_vec();
            spoil(&mut reply);
            if !reply.is_empty() {
                front.send_to(&reply, client).unwrap();
            }
        }
    });
    address
}
