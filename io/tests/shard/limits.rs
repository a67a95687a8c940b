//! The limits on the number of connections.

use std::net::Ipv4Addr;

use cdni_io::Limits;

use crate::support::{Client, Server};

#[test]
fn a_full_shard_closes_the_connection_that_has_been_idle_longest() {
    let server = Server::start_with(Limits {
        connections: 2,
        ..Server::generous_limits()
    });
    let mut older = server.connect();
    let mut idler = server.connect();
    idler.expect_echo();
    older.expect_echo();

    server.connect().expect_echo();
    assert_eq!(idler.rest(), "");
    older.expect_echo();
    assert_eq!(server.losses().shed, 1);
}

#[test]
fn a_connection_that_awaits_a_reply_is_kept_and_the_new_one_refused() {
    let mut server = Server::start_with(Limits {
        connections: 1,
        ..Server::generous_limits()
    });
    let mut waiting = server.connect();
    waiting.send("defer\n");
    let id = server.deferred();

    assert_eq!(server.connect().rest(), "");
    assert_eq!(server.losses().shed, 1);
    server.answer(id, "late\n");
    waiting.expect("late\n");
}

#[test]
fn a_source_at_its_limit_displaces_only_its_own_connections() {
    let server = Server::start_with(Limits {
        per_source: 1,
        ..Server::generous_limits()
    });
    let mut other = Client::connect_from(Ipv4Addr::new(127, 0, 0, 2), server.address);
    other.expect_echo();
    let mut first = server.connect();
    first.expect_echo();

    server.connect().expect_echo();
    assert_eq!(first.rest(), "");
    other.expect_echo();
    assert_eq!(server.losses().shed, 1);
}
