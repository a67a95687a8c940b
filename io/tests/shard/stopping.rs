//! Draining a shard.

use std::time::{Duration, Instant};

use crate::support::{PATIENCE, Server, accept, listen};

#[test]
fn a_draining_shard_closes_idle_connections_and_ends() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.expect_echo();
    server.run(|net| net.drain(far_off()));
    assert_eq!(client.rest(), "idle\n");
    drop(client);
    server.expect_end();
}

#[test]
fn a_draining_shard_waits_for_a_deferred_reply() {
    let mut server = Server::start();
    let mut waiting = server.connect();
    waiting.send("defer\n");
    let id = server.deferred();
    let mut idle = server.connect();
    idle.expect_echo();

    server.run(|net| net.drain(far_off()));
    assert_eq!(idle.rest(), "idle\n");
    drop(idle);
    server.answer(id, "late\n");
    waiting.expect("late\n");
    drop(waiting);
    server.expect_end();
}

#[test]
fn connections_in_the_listeners_queue_are_served_before_it_closes() {
    let mut server = Server::start();
    let clients = server.while_paused(|| {
        let mut clients = Vec::from_iter((0..100).map(|_| server.connect()));
        for client in &mut clients {
            client.send("last\n");
        }
        server.queue(|net| net.drain(far_off()));
        clients
    });
    for mut client in clients {
        assert_eq!(client.rest(), "last\n");
    }
    server.expect_end();
}

#[test]
fn the_earliest_deadline_ends_a_shard_that_still_has_work() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("defer\n");
    server.deferred();
    server.run(|net| {
        net.drain(Instant::now() + Duration::from_millis(50));
        net.drain(far_off());
    });
    server.expect_end();
    assert_eq!(client.rest(), "");
}

#[test]
fn an_outgoing_connection_does_not_keep_a_shard_alive() {
    let mut server = Server::start();
    let listener = listen();
    server.dial(listener.local_addr().unwrap(), None, Vec::new());
    let mut peer = accept(&listener);
    server.run(|net| net.drain(far_off()));
    server.expect_end();
    assert_eq!(peer.rest(), "");
}

/// Returns a deadline that no test waits for.
fn far_off() -> Instant {
    Instant::now() + 10 * PATIENCE
}
