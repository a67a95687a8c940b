//! RFC 9113 §6.8: what clients see of `shutdown-delay`, of a drain and of a replacement.

use rustix::process::Signal;

use super::client::{Client, tls};
use super::server::*;
use super::wire::*;
use crate::support::stand_in::Gate;
use crate::support::{Process, Router, holds_soon};

/// Sends SIGTERM to a router with a `shutdown-delay`, and waits until its shard knows.
pub fn begin_delay(router: &Router) {
    router.process.signal(Signal::TERM);
    assert!(holds_soon(|| {
        let response = router.exchange("http", "GET / HTTP/1.1\r\nHost: v.test\r\n\r\n");
        response.field("connection") == Some("close")
    }));
}

/// Sends one request after another until the end of a response is held back. Returns its stream.
fn ask_until_held(client: &mut Client, first: u32, request: fn(u32) -> Vec<u8>) -> u32 {
    let mut stream = first;
    assert!(holds_soon(|| {
        stream += 2;
        let events = client.exchange(&request(stream));
        assert!(!events.contains("GOAWAY"), "{events}");
        !events.ends_with("end")
    }));
    stream
}

#[test]
fn old_and_new_connections_get_no_goaway_during_the_shutdown_delay() {
    let router = start("shutdown-delay = '60s'");
    let old = Client::new(&router);
    begin_delay(&router);
    for mut client in [old, Client::new(&router)] {
        assert_eq!(client.exchange(&get(1)), FOUND);
        assert_eq!(client.exchange(&[post(3), end(3)].concat()), "3: 307 end");
    }
}

#[test]
fn a_connection_that_is_new_in_a_drain_is_served_before_any_goaway() {
    for is_replaced in [false, true] {
        let mut router = start("");
        let mut client = Client::silent(&router, tls(&router));
        let mut idle = Client::new(&router);
        assert_eq!(idle.exchange(&get(1)), FOUND);
        let _successor =
            is_replaced.then(|| Process::start(router.folder.command("run").arg("--replace")));
        if !is_replaced {
            router.process.signal(Signal::TERM);
        }
        // The new connection has been silent for longer than this one.
        assert_eq!(idle.event().unwrap(), "GOAWAY NO_ERROR");
        drop(idle);
        let events = client.exchange(&[PREFACE, &settings(&[]), &get(1)].concat());
        assert!(events.starts_with("ACK, 1: 302"), "{events}");
        assert!(!events.contains("GOAWAY"), "{events}");
        while client.event().is_some() {}
        assert_eq!(client.last_stream, Some(1));
        drop(client);
        assert!(router.process.wait().success());
    }
}

#[test]
fn a_busy_client_is_told_to_go_in_two_steps_and_loses_no_request() {
    let mut router = start("");
    let mut client = Client::new(&router);
    router.process.signal(Signal::TERM);
    let mut stream = ask_until_held(&mut client, 1, get);
    assert_eq!(client.event().unwrap(), format!("{stream}: 0 bytes end"));
    assert_eq!(client.event().unwrap(), "GOAWAY NO_ERROR");
    assert_eq!(client.last_stream, Some(MAX));

    // Requests that could have crossed the first GOAWAY are served, up to the second.
    let upload = stream + 2;
    assert_eq!(client.exchange(&post(upload)), "");
    stream = upload;
    let mut events = String::new();
    assert!(holds_soon(|| {
        stream += 2;
        events = client.exchange(&get(stream));
        !events.starts_with(&format!("{stream}: 302 end"))
    }));
    let refusal = format!("{stream}: REFUSED_STREAM");
    assert!(events.ends_with(&refusal), "{events}");
    assert_eq!(client.last_stream, Some(stream - 2));
    assert_eq!(client.exchange(&end(upload)), format!("{upload}: 307 end"));
    drop(client);
    assert!(router.process.wait().success());
}

#[test]
fn the_first_goaway_waits_for_a_dcdns_answer() {
    let gate = Gate::default();
    let (router, _dcdn) = start_delegating(&gate);
    let mut client = Client::new(&router);
    assert_eq!(client.exchange(&get(1)), "");
    router.process.signal(Signal::TERM);
    let held = ask_until_held(&mut client, 1, get_unknown);
    // The answer comes later than a hold would end without it.
    std::thread::sleep(std::time::Duration::from_millis(200));
    gate.open();
    let events: Vec<_> = (0..4).map(|_| client.event().unwrap()).collect();
    let body = format!("{held}: 29 bytes end");
    assert_eq!(
        events,
        ["1: 302", "1: 0 bytes end", &body, "GOAWAY NO_ERROR"]
    );
}
