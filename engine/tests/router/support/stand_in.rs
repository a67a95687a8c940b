//! An HTTP server that plays a peer or a surrogate, as badly as a test likes.

use std::io::{BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};

use serde_json::Value;

use super::http::Message;

pub struct StandIn {
    pub address: SocketAddr,
    seen: Arc<Mutex<Vec<Message>>>,
    connections: Arc<Mutex<usize>>,
    ended: Arc<Mutex<usize>>,
}

impl StandIn {
    /// `answer` gives the bytes of the response. If they are none, or HTTP/1.0, the connection closes.
    pub fn start(answer: impl Fn(&Message) -> Vec<u8> + Send + Sync + 'static) -> Self {
        Self::start_on(TcpListener::bind("127.0.0.1:0").unwrap(), answer)
    }

    pub fn start_on(
        listener: TcpListener,
        answer: impl Fn(&Message) -> Vec<u8> + Send + Sync + 'static,
    ) -> Self {
        let this = Self {
            address: listener.local_addr().unwrap(),
            seen: Arc::default(),
            connections: Arc::default(),
            ended: Arc::default(),
        };
        let ended = this.ended.clone();
        let (seen, connections, answer) = (
            this.seen.clone(),
            this.connections.clone(),
            Arc::new(answer),
        );
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                *connections.lock().unwrap() += 1;
                let (seen, answer, mut stream) =
                    (seen.clone(), answer.clone(), BufReader::new(stream));
                let ended = ended.clone();
                std::thread::spawn(move || {
                    while let Some(request) = Message::read(&mut stream, true) {
                        seen.lock().unwrap().push(request.clone());
                        let response = answer(&request);
                        if response.is_empty()
                            || stream.get_mut().write_all(&response).is_err()
                            || response.starts_with(b"HTTP/1.0")
                        {
                            break;
                        }
                    }
                    *ended.lock().unwrap() += 1;
                });
            }
        });
        this
    }

    pub fn silent() -> Self {
        Self::start(|_| {
            loop {
                std::thread::park()
            }
        })
    }

    pub fn seen(&self) -> Vec<Message> {
        self.seen.lock().unwrap().clone()
    }

    pub fn connections(&self) -> usize {
        *self.connections.lock().unwrap()
    }

    pub fn open_connections(&self) -> usize {
        let ended = *self.ended.lock().unwrap();
        self.connections() - ended
    }
}

/// A port that drops every SYN, because its accept queue is full.
pub struct BlackHole {
    listener: TcpListener,
    _filler: TcpStream,
}

impl BlackHole {
    pub fn new(listener: TcpListener) -> Self {
        rustix::net::listen(&listener, 0).unwrap();
        let _filler = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        Self { listener, _filler }
    }

    /// Returns the listener, which takes connections again.
    pub fn mend(self) -> TcpListener {
        self.listener.accept().unwrap();
        rustix::net::listen(&self.listener, 128).unwrap();
        self.listener
    }
}

/// Listens at each of `addresses`, on one port.
pub fn on_one_port<const N: usize>(addresses: [&str; N]) -> (u16, [TcpListener; N]) {
    let port = super::free_port();
    let bind = |address| TcpListener::bind((address, port)).unwrap();
    (port, addresses.map(bind))
}

pub fn response(status: u16, fields: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    [
        format!(
            "HTTP/1.1 {status} X\r\n{fields}Content-Length: {}\r\n\r\n",
            body.as_ref().len()
        )
        .as_bytes(),
        body.as_ref(),
    ]
    .concat()
}

pub fn cached(seconds: u32, body: &Value) -> Vec<u8> {
    response(
        200,
        &format!("Cache-Control: max-age={seconds}\r\n"),
        body.to_string(),
    )
}

/// Holds a stand-in's answers back until the test lets them go.
#[derive(Clone, Default)]
pub struct Gate(Arc<(Mutex<bool>, Condvar)>);

impl Gate {
    pub fn pass(&self) {
        drop(self.0.1.wait_while(self.0.0.lock().unwrap(), |open| !*open));
    }

    pub fn open(&self) {
        *self.0.0.lock().unwrap() = true;
        self.0.1.notify_all();
    }
}
