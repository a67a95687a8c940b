//! Connections that are idle, or that stall.

use std::io::ErrorKind;
use std::time::Duration;

use cdni_io::Limits;

use crate::support::{Report, Server};

#[test]
fn an_idle_connection_gets_a_parting_message_and_a_busy_one_stays() {
    let server = Server::start();
    let mut busy = server.connect();
    busy.send("busy\n");
    busy.expect("busy\n");
    let mut idle = server.connect();
    idle.expect_echo();

    server.run(|net| {
        net.set_limits(Limits {
            idle: SHORT,
            ..Server::generous_limits()
        })
    });
    assert_eq!(idle.rest(), "idle\n");
    busy.expect_echo();
    assert_eq!(server.losses().stalled, 0);
}

#[test]
fn a_transfer_that_stalls_is_cut_off_and_counted() {
    for (stall, request) in [
        ("half a message", "hal"),
        ("a reply that is not read", "send 33554432\n"),
        ("a deferred reply that is not given", "defer\n"),
    ] {
        let mut server = Server::start_with(Limits {
            transfer: SHORT,
            ..Server::generous_limits()
        });
        let mut idle = server.connect();
        let mut stalled = server.connect();
        stalled.send(request);
        server.expect(Report::Closed(Err(ErrorKind::TimedOut)));
        assert_eq!(server.losses().stalled, 1, "{stall}");
        assert_eq!(server.losses().stalled, 0, "{stall} is counted once");
        idle.expect_echo();
    }
}

#[test]
fn a_client_that_never_closes_after_us_is_given_up() {
    let mut server = Server::start();
    let mut client = server.connect();
    client.send("abandon\n");
    assert_eq!(client.rest(), "abandon\n");
    server.expect(Report::Closed(Err(ErrorKind::TimedOut)));
    assert_eq!(server.losses().stalled, 0);
}

const SHORT: Duration = Duration::from_millis(50);
