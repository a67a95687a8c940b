//! Datagrams, and their replies.

use std::io::ErrorKind;

use cdni_io::Sockets;

use crate::support::{Report, Server, receive_from, udp_socket};

#[test]
fn a_reply_comes_from_the_address_that_was_asked() {
    let server = Server::start();
    let client = udp_socket();
    client.send_to(b"hello", server.address).unwrap();
    assert_eq!(receive_from(&client), ("hello".into(), server.address));
}

#[test]
fn a_deferred_reply_follows_later_ones() {
    let mut server = Server::start();
    let client = udp_socket();
    client.send_to(b"defer", server.address).unwrap();
    client.send_to(b"next", server.address).unwrap();
    assert_eq!(receive_from(&client), ("next".into(), server.address));

    let origin = server.wait_for(|report| match report {
        Report::DeferredDatagram(origin) => Some(*origin),
        _ => None,
    });
    assert_eq!(origin.peer(), client.local_addr().unwrap());
    server.run(move |net| net.send_to(&origin, |output| output.extend(b"late")));
    assert_eq!(receive_from(&client), ("late".into(), server.address));
}

#[test]
fn a_burst_of_several_batches_is_answered_to_the_right_clients() {
    let server = Server::start();
    let clients = [udp_socket(), udp_socket(), udp_socket()];
    // Replies of one length may leave as one bundle, so the lengths both repeat and differ.
    let queries = |client: usize| Vec::from_iter((0..40).map(|query| format!("{client} {query}")));
    server.while_paused(|| {
        for (index, client) in clients.iter().enumerate() {
            for query in queries(index) {
                client.send_to(query.as_bytes(), server.address).unwrap();
            }
        }
    });
    for (index, client) in clients.iter().enumerate() {
        let mut unanswered = queries(index);
        while !unanswered.is_empty() {
            let (reply, _) = receive_from(client);
            assert!(unanswered.contains(&reply), "client {index} got {reply}");
            unanswered.retain(|query| *query != reply);
        }
    }
}

#[test]
fn a_connected_socket_talks_to_its_peer_and_learns_of_a_refusal() {
    let peer = udp_socket();
    let mut sockets = Sockets::default();
    let origin = sockets.connect_udp(peer.local_addr().unwrap()).unwrap();
    let mut server = Server::start_on(sockets, Server::generous_limits());

    server.run(move |net| net.send_to(&origin, |output| output.extend(b"query")));
    let (query, sender) = receive_from(&peer);
    assert_eq!(query, "query");
    peer.send_to(b"defer", sender).unwrap();
    server.expect(Report::DeferredDatagram(origin));

    // A socket that is connected elsewhere refuses the datagram, and still holds its port.
    peer.connect(server.address).unwrap();
    server.run(move |net| net.send_to(&origin, |output| output.extend(b"query")));
    server.expect(Report::DatagramError {
        socket: origin.socket(),
        kind: ErrorKind::ConnectionRefused,
    });
}
