//! This module is the viewers' HTTP client. They share kept connections, which saves CPU time.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::audience::PATIENCE;
use crate::servers::HOST;

/// A client makes requests to one server.
pub struct Client {
    server: Ipv4Addr,
    idle: RefCell<Vec<Idle>>,
    connections: Semaphore,
}

struct Idle {
    stream: TcpStream,
    since: Instant,
}

pub struct Response {
    pub status: u16,
    pub location: Option<String>,
    pub is_hit: bool,
    pub body: Vec<u8>,
}

impl Client {
    pub fn new(server: Ipv4Addr) -> Self {
        Self {
            server,
            idle: RefCell::default(),
            connections: Semaphore::new(CONNECTIONS),
        }
    }

    /// Makes one attempt. The wait for a connection has a deadline of its own: otherwise, after a
    /// stall, every request would be given up just after it was sent.
    pub async fn get(&self, path: &str, viewer: Ipv4Addr) -> anyhow::Result<Response> {
        let _permit = timeout(PATIENCE, self.connections.acquire()).await??;
        timeout(PATIENCE, self.exchange(path, viewer)).await?
    }

    async fn exchange(&self, path: &str, viewer: Ipv4Addr) -> anyhow::Result<Response> {
        let kept = self.idle.borrow_mut().pop();
        let stream = match kept {
            Some(idle) if idle.since.elapsed() < IDLE_TIME => idle.stream,
            _ => TcpStream::connect((self.server, 80)).await?,
        };
        let request =
            format!("GET {path} HTTP/1.1\r\nHost: {HOST}\r\nX-Forwarded-For: {viewer}\r\n\r\n");
        send(&stream, request.as_bytes()).await?;
        let response = receive(&stream).await?;
        self.idle.borrow_mut().push(Idle {
            stream,
            since: Instant::now(),
        });
        Ok(response)
    }
}

async fn send(stream: &TcpStream, mut bytes: &[u8]) -> io::Result<()> {
    while !bytes.is_empty() {
        stream.writable().await?;
        match stream.try_write(bytes) {
            Ok(count) => bytes = &bytes[count..],
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

async fn receive(stream: &TcpStream) -> anyhow::Result<Response> {
    let mut buffer = [0; 1024];
    let mut length = 0;
    loop {
        stream.readable().await?;
        let count = match stream.try_read(&mut buffer[length..]) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
            result => result?,
        };
        ensure!(count > 0, "the response is cut short, or too long");
        length += count;
        if let Some(response) = parse(&buffer[..length])? {
            return Ok(response);
        }
    }
}

/// Returns the response in `bytes`, if it is complete.
fn parse(bytes: &[u8]) -> anyhow::Result<Option<Response>> {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(head_length) = head.parse(bytes)? else {
        return Ok(None);
    };
    let header = |name: &str| {
        let mut headers = head.headers.iter();
        let header = headers.find(|header| header.name.eq_ignore_ascii_case(name))?;
        str::from_utf8(header.value).ok()
    };
    let body_length = header("content-length").context("no length")?.parse()?;
    let Some(body) = bytes[head_length..].get(..body_length) else {
        return Ok(None);
    };
    Ok(Some(Response {
        status: head.code.context("no status")?,
        location: header("location").map(str::to_owned),
        is_hit: header("x-cache") == Some("HIT"),
        body: body.to_vec(),
    }))
}

/// With this many for each server, all of them fit the usual limit of 1,024 open files.
const CONNECTIONS: usize = 32;
/// A connection is given up well before a server would close it, since a viewer never tries again.
const IDLE_TIME: Duration = Duration::from_secs(20);
