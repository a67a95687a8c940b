//! Accepting connections, and the messages and replies on them.

use std::io::{ErrorKind, Write};
use std::net::Shutdown;
use std::time::Duration;

use crate::support::{Report, Server, TAG, pattern};

#[test]
fn the_handler_learns_the_listener_and_the_peer() {
    let mut server = Server::start();
    let mut client = server.connect();
    let peer = client.stream.local_addr().unwrap();
    server.expect(Report::Accepted { tag: TAG, peer });
    client.expect_echo();
}

#[test]
fn a_connection_that_the_handler_refuses_is_closed() {
    let server = Server::start();
    server.configure(|settings| settings.refuses_connections = true);
    assert_eq!(server.connect().rest(), "");
}

#[test]
fn pipelined_messages_are_answered_in_order() {
    let server = Server::start();
    let mut client = server.connect();
    let lines = String::from_iter((0..3000).map(|number| format!("{number}\n")));
    client.send(&lines);
    client.expect(&lines);
}

#[test]
fn partial_input_comes_again_with_more_behind_it() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("one\nt");
    server.expect(Report::Incomplete("t".into()));
    client.send("w");
    server.expect(Report::Incomplete("tw".into()));
    client.send("o\nthree\n");
    client.expect("one\ntwo\nthree\n");
}

#[test]
fn a_message_may_span_many_receive_buffers() {
    let server = Server::start();
    let mut client = server.connect();
    let line = String::from_iter((0..20_000).map(|number| format!("{number} "))) + "\n";
    client.send(&line);
    client.expect(&line);
}

#[test]
fn a_reply_larger_than_the_socket_buffers_arrives_whole() {
    const SIZE: usize = 16 << 20;
    let server = Server::start();
    let mut client = server.connect();
    client.send(&format!("send {SIZE}\nnext\n"));
    // The client that does not read yet holds up no other.
    server.connect().expect_echo();
    assert!(client.read(SIZE) == pattern(SIZE));
    client.expect("next\n");
}

#[test]
fn a_client_that_does_not_read_is_held_back_and_loses_nothing() {
    const MORE_THAN_SOCKETS_HOLD: usize = 256 << 20;
    let server = Server::start();
    let mut client = server.connect();
    let line = "x".repeat(999) + "\n";
    client
        .stream
        .set_write_timeout(Some(Duration::from_millis(500)))
        .unwrap();
    let mut sent = 0;
    loop {
        match client.stream.write(&line.as_bytes()[sent % line.len()..]) {
            Ok(length) => sent += length,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) => panic!("{error}"),
        }
        assert!(
            sent < MORE_THAN_SOCKETS_HOLD,
            "the shard buffers without a bound"
        );
    }
    client.stream.shutdown(Shutdown::Write).unwrap();
    assert!(client.rest() == line.repeat(sent / line.len()));
}

#[test]
fn hundreds_of_clients_at_once_are_all_served() {
    let server = Server::start();
    // These are more than a driver has accepts or receive buffers.
    let mut clients = server.while_paused(|| Vec::from_iter((0..700).map(|_| server.connect())));
    for client in &mut clients {
        client.expect_echo();
    }
    server.while_paused(|| {
        for (number, client) in clients.iter_mut().enumerate() {
            client.send(&format!("{number}\n"));
        }
    });
    for (number, client) in clients.iter_mut().enumerate() {
        client.expect(&format!("{number}\n"));
    }
}

#[test]
fn later_messages_overtake_a_deferred_reply_only_if_it_allows_that() {
    for (command, replies) in [
        ("defer", "next\nlate\n"),
        ("defer in order", "late\nnext\n"),
    ] {
        let mut server = Server::start();
        let mut client = server.connect();
        client.send(&format!("{command}\nnext\n"));
        let id = server.deferred();
        server.answer(id, "late\n");
        client.expect(replies);
    }
}

#[test]
fn a_second_answer_to_one_message_is_dropped() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("defer\n");
    let id = server.deferred();
    server.answer(id, "first\n");
    server.answer(id, "second\n");
    client.expect("first\n");
    client.expect_echo();
}

#[test]
fn the_id_of_a_closed_connection_never_names_its_successor() {
    let mut server = Server::start();
    let mut first = server.connect();
    first.send("defer\n");
    let stale = server.deferred();
    server.run(move |net| net.close(stale));
    server.expect(Report::Closed(Ok(())));

    let mut second = server.connect();
    second.send("defer\n");
    let fresh = server.deferred();
    server.answer(stale, "stale\n");
    assert!(!server.run(move |net| net.write(stale, |_, output| output.extend(b"stale\n"))));
    server.run(move |net| net.close(stale));
    server.answer(fresh, "fresh\n");
    second.expect("fresh\n");
}
