//! Blocking peers of a shard, whose every wait has a deadline.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use socket2::{Domain, SockRef, Socket, Type};

/// The far end of one of the shard's connections.
pub struct Client<S = TcpStream> {
    pub stream: S,
}

impl Client {
    pub fn connect(server: SocketAddr) -> Self {
        Self::new(TcpStream::connect_timeout(&server, PATIENCE).unwrap())
    }

    /// Connects from another loopback address than the usual one.
    pub fn connect_from(source: Ipv4Addr, server: SocketAddr) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from((source, 0)).into()).unwrap();
        socket.connect_timeout(&server.into(), PATIENCE).unwrap();
        Self::new(socket.into())
    }

    pub fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self { stream }
    }
}

impl<S: Read + Write> Client<S> {
    #[track_caller]
    pub fn send(&mut self, text: &str) {
        self.stream.write_all(text.as_bytes()).unwrap();
    }

    #[track_caller]
    pub fn read(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.stream.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// Checks that `text` comes next.
    #[track_caller]
    pub fn expect(&mut self, text: &str) {
        assert_eq!(String::from_utf8_lossy(&self.read(text.len())), text);
    }

    /// Checks that the connection is being served.
    #[track_caller]
    pub fn expect_echo(&mut self) {
        self.send("hello\n");
        self.expect("hello\n");
    }

    /// Returns all that comes until the shard closes, which it must do without a reset.
    #[track_caller]
    pub fn rest(&mut self) -> String {
        let mut text = String::new();
        self.stream.read_to_string(&mut text).unwrap();
        text
    }
}

pub fn listen() -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    SockRef::from(&listener)
        .set_read_timeout(Some(PATIENCE))
        .unwrap();
    listener
}

pub fn accept(listener: &TcpListener) -> Client {
    let (stream, _) = listener.accept().unwrap();
    Client::new(stream)
}

pub fn udp_socket() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Returns the next datagram and its sender.
#[track_caller]
pub fn receive_from(socket: &UdpSocket) -> (String, SocketAddr) {
    let mut bytes = [0; 8192];
    let (length, sender) = socket.recv_from(&mut bytes).unwrap();
    (String::from_utf8_lossy(&bytes[..length]).into(), sender)
}

/// How long a test waits for anything before it fails.
pub const PATIENCE: Duration = Duration::from_secs(20);
