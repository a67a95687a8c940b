//! Connections that the handler opens.

use std::io::ErrorKind;
use std::net::SocketAddr;
use std::time::Duration;

use cdni_io::Limits;
use socket2::{Domain, Socket, Type};

use crate::support::{Report, Server, accept, listen, pattern};

#[test]
fn what_is_written_before_the_connection_is_up_arrives_whole() {
    const SIZE: usize = 8 << 20;
    let mut server = Server::start();
    let listener = listen();
    server.dial(listener.local_addr().unwrap(), None, pattern(SIZE));
    let mut peer = accept(&listener);
    assert!(peer.read(SIZE) == pattern(SIZE));
    peer.send("thanks\n");
    server.expect(Report::Reply("thanks".into()));
    drop(peer);
    server.expect(Report::Closed(Ok(())));
}

#[test]
fn a_refusal_is_reported_whether_or_not_anything_was_written() {
    // A socket that is bound, and does not listen, refuses connections and holds its port.
    let closed = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    closed
        .bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
        .unwrap();
    let address = closed.local_addr().unwrap().as_socket().unwrap();
    for request in ["", "hello\n"] {
        let mut server = Server::start();
        server.dial(address, None, request.into());
        server.expect(Report::Closed(Err(ErrorKind::ConnectionRefused)));
    }
}

#[test]
fn a_close_in_the_middle_of_a_reply_is_an_error() {
    let mut server = Server::start();
    let listener = listen();
    server.dial(listener.local_addr().unwrap(), None, Vec::new());
    accept(&listener).send("hal");
    server.expect(Report::Closed(Err(ErrorKind::UnexpectedEof)));
}

#[test]
fn an_outgoing_connection_outlasts_the_idle_limit() {
    let server = Server::start_with(Limits {
        idle: Duration::from_millis(50),
        ..Server::generous_limits()
    });
    let listener = listen();
    let id = server.dial(listener.local_addr().unwrap(), None, Vec::new());
    let mut peer = accept(&listener);

    // When a younger incoming connection has been closed as idle, the limit has passed.
    assert_eq!(server.connect().rest(), "idle\n");
    assert!(server.run(move |net| net.write(id, |_, output| output.extend(b"still here\n"))));
    peer.expect("still here\n");
}
