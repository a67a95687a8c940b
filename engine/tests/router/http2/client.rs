//! An HTTP/2 client that sends bytes as they are given, and tells in words what comes back.
//!
//! It holds every frame that it gets to RFC 9113's rules on what a server sends, and decodes every
//! header block with an HPACK crate that shares nothing with the router.

use std::collections::{HashMap, HashSet};
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use cdni_io::tls::rustls::{ClientConfig, ClientConnection, StreamOwned};

use super::wire::*;
use crate::support::Router;
use crate::support::http::connect;

pub struct Client {
    pub socket: StreamOwned<ClientConnection, TcpStream>,
    pub decoder: loona_hpack::Decoder<'static>,
    /// The last header block, and its fields.
    pub block: Vec<u8>,
    pub fields: HashMap<String, String>,
    /// The server's settings.
    pub settings: Option<HashMap<u16, u32>>,
    /// How much the server has widened the connection's window.
    pub granted: usize,
    /// The stream that the last GOAWAY has named.
    pub last_stream: Option<u32>,
    /// The highest stream that has had a response.
    last_answered: u32,
    /// The streams on which the server has sent END_STREAM.
    ended: HashSet<u32>,
}

struct Frame {
    kind: u8,
    flags: u8,
    stream: u32,
    payload: Vec<u8>,
}

/// TLS settings that trust the router, and offer only HTTP/2.
pub fn tls(router: &Router) -> ClientConfig {
    let authorities = cdni_io::tls::read_authorities(&router.folder.path("ca.pem")).unwrap();
    let mut config = (*cdni_io::tls::client_config(authorities, None).unwrap()).clone();
    config.alpn_protocols = vec![b"h2".into()];
    config
}

impl Client {
    /// Connects, and exchanges prefaces.
    pub fn new(router: &Router) -> Self {
        let mut client = Self::silent(router, tls(router));
        assert_eq!(client.exchange(&[PREFACE, &settings(&[])].concat()), "ACK");
        client.send(&frame(SETTINGS, ACK, 0, b""));
        client
    }

    /// Connects, and sends no preface.
    pub fn silent(router: &Router, tls: ClientConfig) -> Self {
        let session = ClientConnection::new(Arc::new(tls), "v.test".try_into().unwrap()).unwrap();
        let mut socket = StreamOwned::new(session, connect(router.at("https")));
        socket.flush().unwrap();
        Self {
            socket,
            decoder: loona_hpack::Decoder::new(),
            block: Vec::new(),
            fields: HashMap::new(),
            settings: None,
            granted: 0,
            last_stream: None,
            last_answered: 0,
            ended: HashSet::new(),
        }
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.socket.write_all(bytes).unwrap();
    }

    /// Sends `frames` and a PING. Returns the events before the PING's answer, or before the close.
    pub fn exchange(&mut self, frames: &[u8]) -> String {
        self.send(&[frames, &frame(PING, 0, 0, b"sentinel")].concat());
        let mut events = Vec::new();
        loop {
            match self.event() {
                Some(event) if event == "PONG sentinel" => return events.join(", "),
                Some(event) => events.push(event),
                None => return [events, vec!["closed".into()]].concat().join(", "),
            }
        }
    }

    /// Waits for the next event, which is `None` if the connection has closed.
    pub fn event(&mut self) -> Option<String> {
        loop {
            let frame = self.read_frame()?;
            if let Some(event) = self.describe(frame) {
                return Some(event);
            }
        }
    }

    fn read_frame(&mut self) -> Option<Frame> {
        let mut head = [0; 9];
        if let Err(error) = self.socket.read_exact(&mut head) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "nothing has come");
            return None;
        }
        let length = (number(&head) >> 8) as usize;
        assert!(length <= MAX_FRAME, "§4.2: a frame of {length} bytes");
        let mut frame = Frame {
            kind: head[3],
            flags: head[4],
            stream: number(&head[5..]),
            payload: vec![0; length],
        };
        self.socket.read_exact(&mut frame.payload).unwrap();
        let defined_flags = match frame.kind {
            DATA => END_STREAM,
            HEADERS => WHOLE,
            CONTINUATION => END_HEADERS,
            SETTINGS | PING => ACK,
            _ => 0,
        };
        assert_eq!(frame.flags & !defined_flags, 0, "§4.1: an unused flag");
        assert!(frame.stream <= MAX, "§4.1: the reserved bit");
        Some(frame)
    }

    /// Checks a frame, and puts it in words if tests compare it.
    fn describe(&mut self, frame: Frame) -> Option<String> {
        let stream = frame.stream;
        let payload = &frame.payload;
        if self.settings.is_none() {
            assert!(
                frame.kind == SETTINGS && frame.flags == 0,
                "§3.4: no preface"
            );
            let setting = |bytes: &[u8]| ((number(bytes) >> 16) as u16, number(&bytes[2..]));
            self.settings = Some(payload.chunks(6).map(setting).collect());
            return None;
        }
        Some(match (frame.kind, stream, payload.len()) {
            (HEADERS | DATA, 1.., _) => self.describe_response(frame),
            (RST_STREAM, 1.., 4) => format!("{stream}: {}", ERRORS[number(payload) as usize]),
            (SETTINGS, 0, 0) if frame.flags == ACK => "ACK".into(),
            (PING, 0, 8) if frame.flags == ACK => format!("PONG {}", payload.escape_ascii()),
            (PING, 0, 8) => "PING".into(),
            (GOAWAY, 0, 8..) => {
                let last = number(payload);
                assert!(
                    last <= self.last_stream.unwrap_or(MAX),
                    "§6.8: a higher stream"
                );
                assert!(
                    last >= self.last_answered,
                    "§8.7: a served stream is disowned"
                );
                self.last_stream = Some(last);
                format!("GOAWAY {}", ERRORS[number(&payload[4..]) as usize])
            }
            (WINDOW_UPDATE, 0, 4) => {
                assert!((1..=MAX).contains(&number(payload)), "§6.9: the increment");
                self.granted += number(payload) as usize;
                return None;
            }
            (kind, _, length) => panic!("a frame of type {kind} and {length} bytes on {stream}"),
        })
    }

    fn describe_response(&mut self, frame: Frame) -> String {
        let stream = frame.stream;
        assert!(
            !self.ended.contains(&stream),
            "§5.1: more on stream {stream}"
        );
        self.last_answered = self.last_answered.max(stream);
        let mut end = "";
        if frame.flags & END_STREAM != 0 {
            self.ended.insert(stream);
            end = " end";
        }
        if frame.kind == DATA {
            return format!("{stream}: {} bytes{end}", frame.payload.len());
        }
        self.block = frame.payload;
        let mut flags = frame.flags;
        while flags & END_HEADERS == 0 {
            let next = self.read_frame().unwrap();
            assert!(
                next.kind == CONTINUATION && next.stream == stream,
                "§4.3: a gap"
            );
            self.block.extend(next.payload);
            flags = next.flags;
        }
        self.decode_block();
        format!("{stream}: {}{end}", self.fields[":status"])
    }

    fn decode_block(&mut self) {
        self.fields.clear();
        for (name, value) in self.decoder.decode(&self.block).unwrap() {
            let name = String::from_utf8(name).unwrap();
            let value = String::from_utf8(value).unwrap();
            assert_eq!(self.fields.is_empty(), name == ":status", "§8.3.2: {name}");
            assert!(name == ":status" || !name.contains(':'), "§8.3: {name}");
            assert_eq!(name, name.to_lowercase(), "§8.2");
            assert_eq!(value, value.trim(), "§8.2.1");
            assert!(!CONNECTION_SPECIFIC.contains(&&*name), "§8.2.2: {name}");
            self.fields.insert(name, value);
        }
    }
}

fn number(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(*bytes.first_chunk().unwrap())
}

pub const CONNECTION_SPECIFIC: [&str; 5] = [
    "connection",
    "keep-alive",
    "proxy-connection",
    "transfer-encoding",
    "upgrade",
];

/// The names of the error codes (§7).
const ERRORS: [&str; 12] = [
    "NO_ERROR",
    "PROTOCOL_ERROR",
    "INTERNAL_ERROR",
    "FLOW_CONTROL_ERROR",
    "SETTINGS_TIMEOUT",
    "STREAM_CLOSED",
    "FRAME_SIZE_ERROR",
    "REFUSED_STREAM",
    "CANCEL",
    "COMPRESSION_ERROR",
    "CONNECT_ERROR",
    "ENHANCE_YOUR_CALM",
];
