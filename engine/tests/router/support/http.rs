//! An HTTP client that sends bytes as they are given.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

use serde_json::{Value, json};

use super::{PATIENCE, Router};

pub const RI_TYPE: &str = "application/cdni; ptype=redirection-request";

pub fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_nodelay(true).unwrap();
    stream
}

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn new(server: SocketAddr) -> Self {
        Self(BufReader::new(connect(server)))
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    #[track_caller]
    pub fn receive(&mut self) -> Message {
        Message::read(&mut self.0, true).expect("the connection ended")
    }

    pub fn is_closed(&mut self) -> bool {
        match self.0.read(&mut [0]) {
            Ok(length) => length == 0,
            Err(error) => error.kind() == std::io::ErrorKind::ConnectionReset,
        }
    }
}

/// A request or a response.
#[derive(Debug, Clone)]
pub struct Message {
    pub first_line: String,
    pub fields: Vec<(String, String)>,
    pub body: String,
}

impl Message {
    pub fn read(from: &mut impl BufRead, with_body: bool) -> Option<Self> {
        let mut lines = from
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty());
        let first_line = lines.next()?;
        let field = |line: String| {
            line.split_once(": ")
                .map(|(name, value)| (name.to_lowercase(), value.into()))
                .unwrap()
        };
        let mut message = Self {
            first_line,
            fields: lines.map(field).collect(),
            body: String::new(),
        };
        let length = message
            .field("content-length")
            .filter(|_| with_body)
            .map_or(0, |length| length.parse().unwrap());
        from.take(length).read_to_string(&mut message.body).ok()?;
        Some(message)
    }

    pub fn status(&self) -> u16 {
        self.first_line.split(' ').nth(1).unwrap().parse().unwrap()
    }

    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields
            .iter()
            .find(|(other, _)| other == name)
            .map(|(_, value)| value.as_str())
    }

    /// The status, and the `Location` if there is one.
    pub fn summary(&self) -> String {
        self.field("location")
            .map_or(self.status().to_string(), |location| {
                format!("{} {location}", self.status())
            })
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap_or_else(|_| panic!("{self:?}"))
    }
}

/// A GET for `host/path`, on behalf of `client`.
pub fn get(url: &str, client: &str) -> String {
    let (host, target) = url.split_at(url.find('/').unwrap());
    format!("GET {target} HTTP/1.1\r\nHost: {host}\r\nX-Forwarded-For: {client}\r\n\r\n")
}

pub fn post(media_type: &str, body: &str) -> String {
    format!(
        "POST /dcdn/ri HTTP/1.1\r\nHost: rr\r\nContent-Type: {media_type}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// An RI request from `AS64496:0` about an HTTP viewer.
pub fn ri_http(uri: &str, client: &str) -> Value {
    json!({
        "http": {"c-ip": client, "cs-uri": uri, "cs-version": "HTTP/1.1", "cs-method": "GET"},
        "cdn-path": ["AS64496:0"],
        "max-hops": 3,
    })
}

/// An RI request from `AS64496:0` about a DNS viewer.
pub fn ri_dns(name: &str, subnet: &str) -> Value {
    json!({
        "dns": {"resolver-ip": "192.0.2.1", "c-subnet": subnet, "qtype": "A", "qclass": "IN", "qname": name},
        "cdn-path": ["AS64496:0"],
        "max-hops": 3,
    })
}

/// `value` with the member at the JSON `pointer` set, or with `null` removed.
pub fn with(mut value: Value, pointer: &str, member: Value) -> Value {
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    let object = value.pointer_mut(parent).unwrap().as_object_mut().unwrap();
    if member.is_null() {
        object.remove(key)
    } else {
        object.insert(key.into(), member)
    };
    value
}

impl Router {
    #[track_caller]
    pub fn exchange(&self, door: &str, request: impl AsRef<[u8]>) -> Message {
        Client::new(self.at(door)).send(request).receive()
    }

    #[track_caller]
    pub fn get(&self, url: &str, client: &str) -> String {
        self.exchange("http", get(url, client)).summary()
    }

    #[track_caller]
    pub fn ri(&self, request: &Value) -> Message {
        self.exchange("peers", post(RI_TYPE, &request.to_string()))
    }
}

impl Router {
    /// `line` is a method and a target.
    #[track_caller]
    pub fn admin(&self, line: &str) -> Message {
        self.exchange(
            "admin",
            format!("{line} HTTP/1.1\r\nHost: localhost\r\n\r\n"),
        )
    }

    /// The sum of the series that start with `prefix`.
    pub fn metric(&self, prefix: &str) -> f64 {
        let text = self.admin("GET /metrics").body;
        text.lines()
            .filter(|line| line.starts_with(prefix))
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
            .sum()
    }
}

/// `request` with more header lines.
pub fn with_fields(request: &str, fields: &str) -> String {
    request.replacen("\r\n\r\n", &format!("\r\n{fields}\r\n\r\n"), 1)
}

/// A PROXY header of version 2.
pub fn proxy_header(client: [u8; 4]) -> Vec<u8> {
    [
        &b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c"[..],
        &client,
        &[127, 0, 0, 1, 0, 1, 0, 2],
    ]
    .concat()
}
