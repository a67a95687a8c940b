//! The TLS state of one connection, from bytes to bytes.

use std::io::{self, BufRead, Read, Write};
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection};

use super::backlog::Backlog;
use super::hello::HelloReader;
use super::identity::names_in;
use super::key_exchange::Choice;

/// A client's settings, and the name that the server's certificate must have.
pub type TlsClient = (Arc<ClientConfig>, ServerName<'static>);

/// What a finished handshake has settled.
#[derive(Debug, Clone, Copy)]
pub struct Handshake<'a> {
    /// The protocol that ALPN chose.
    pub protocol: Option<&'a [u8]>,
    certificate: Option<&'a CertificateDer<'static>>,
}

impl Handshake<'_> {
    /// Returns the DNS names in the peer's verified certificate, in lower case.
    pub fn peer_names(&self) -> Vec<String> {
        self.certificate.map(names_in).unwrap_or_default()
    }
}

/// The TLS state of one connection, as its server or as its client.
pub(crate) struct Session {
    connection: Connection,
    /// A server's reader of the client's hello, until that is whole.
    hello: Option<HelloReader>,
    key_exchange: Choice,
    backlog: Backlog,
    has_sent_close_notify: bool,
    has_received_close_notify: bool,
}

impl Session {
    pub fn server(config: Arc<ServerConfig>) -> io::Result<Box<Self>> {
        ServerConnection::new(config)
            .map(Self::new)
            .map_err(io::Error::other)
    }

    pub fn client(config: Arc<ClientConfig>, name: ServerName<'static>) -> io::Result<Box<Self>> {
        ClientConnection::new(config, name)
            .map(Self::new)
            .map_err(io::Error::other)
    }

    fn new(connection: impl Into<Connection>) -> Box<Self> {
        let mut connection = connection.into();
        // The stream bounds what it hands over.
        connection.set_buffer_limit(None);
        Box::new(Self {
            hello: matches!(connection, Connection::Server(_)).then(HelloReader::default),
            connection,
            key_exchange: Choice::default(),
            backlog: Backlog::default(),
            has_sent_close_notify: false,
            has_received_close_notify: false,
        })
    }

    /// Returns what the handshake has settled, once it is done.
    pub fn handshake(&self) -> Option<Handshake<'_>> {
        (!self.connection.is_handshaking()).then(|| Handshake {
            protocol: self.connection.alpn_protocol(),
            certificate: self.connection.peer_certificates().and_then(<[_]>::first),
        })
    }

    /// Whether the peer has said that it sends no more (RFC 8446 §6.1).
    pub fn has_received_close_notify(&self) -> bool {
        self.has_received_close_notify
    }

    /// Returns about how much memory an unfinished handshake and unfinished records take.
    pub fn held_bytes(&self) -> usize {
        // rustls has room for one more read, in a vector that grows by doubling.
        let records = || (self.backlog.bytes.min(MAX_BACKLOG) + READ_SIZE).next_power_of_two();
        if self.connection.is_handshaking() {
            HANDSHAKE_SIZE + records() + self.hello.as_ref().map_or(0, HelloReader::held_bytes)
        } else if self.backlog.bytes > SMALL_BACKLOG {
            records()
        } else {
            0
        }
    }

    /// Takes bytes from the wire, and appends what they hold to `plain`.
    pub fn decrypt(&mut self, mut wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        if let Some(offer) = self.hello.as_mut().and_then(|hello| hello.read(wire)) {
            self.hello = None;
            self.key_exchange = Choice::new(&offer);
        }
        while !wire.is_empty() {
            let was_handshaking = self.connection.is_handshaking();
            let plain_before = plain.len();
            let record = self.backlog.take_record(&mut wire);
            self.decrypt_record(record, plain)?;
            // Neither data nor the end of the handshake can come amid the pieces of a handshake
            // message (RFC 8446 §5.1), so rustls has kept nothing.
            if plain.len() > plain_before || was_handshaking != self.connection.is_handshaking() {
                self.note_empty_buffer();
            }
        }
        Ok(())
    }

    fn note_empty_buffer(&mut self) {
        if std::mem::take(&mut self.backlog.bytes) > READ_SIZE {
            // rustls shrinks its buffer when it next reads, which an idle peer would put off.
            let _would_block = self.connection.read_tls(&mut NoInput);
        }
    }

    /// Gives rustls a record, or a part of one.
    fn decrypt_record(&mut self, mut wire: &[u8], plain: &mut Vec<u8>) -> io::Result<()> {
        // `read_tls` takes nothing after the peer's close_notify.
        while !wire.is_empty() && self.connection.read_tls(&mut wire)? > 0 {
            let state = self
                .key_exchange
                .during(|| self.connection.process_new_packets())
                .map_err(|error| io::Error::other(format!("TLS: {error}")))?;
            self.has_received_close_notify = state.peer_has_closed();
            let mut reader = self.connection.reader();
            while let Ok(chunk @ [_, ..]) = reader.fill_buf() {
                plain.extend_from_slice(chunk);
                let length = chunk.len();
                reader.consume(length);
            }
        }
        Ok(())
    }

    /// Appends to `wire` all that is to be sent, `plain` included. With `is_last`, close_notify
    /// follows.
    pub fn encrypt(&mut self, plain: &[u8], is_last: bool, wire: &mut Vec<u8>) {
        // Neither write can fail: both go to memory without a limit.
        let _ = self.connection.writer().write_all(plain);
        if is_last && !std::mem::replace(&mut self.has_sent_close_notify, true) {
            self.connection.send_close_notify();
        }
        while self.connection.wants_write() && self.connection.write_tls(wire).is_ok() {}
    }
}

/// A source that has no bytes yet. An empty one would tell rustls that the peer has closed.
struct NoInput;

impl Read for NoInput {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(io::ErrorKind::WouldBlock.into())
    }
}

/// About what a session, its keys and its transcript take in a handshake.
const HANDSHAKE_SIZE: usize = 8 << 10;
/// The size of rustls's buffer for records when it is empty.
const READ_SIZE: usize = 4096;
/// rustls refuses a handshake message that takes more, and a record is smaller.
const MAX_BACKLOG: usize = 64 << 10;
/// So much is no unfinished request: the key updates of an idle connection stay below it.
const SMALL_BACKLOG: usize = 512;
