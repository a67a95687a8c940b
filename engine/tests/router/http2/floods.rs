//! RFC 9113 §10.5: the bounds on what one connection can make the router do or hold.

use super::client::{Client, tls};
use super::server::*;
use super::wire::*;
use crate::support::holds_soon;

const CALMED: &str = "GOAWAY ENHANCE_YOUR_CALM, closed";

/// The frames of `count` streams.
fn streams(count: u32, frames: impl Fn(u32) -> Vec<u8>) -> Vec<u8> {
    (1..2 * count).step_by(2).flat_map(frames).collect()
}

#[test]
fn http2_bounds_streams_resets_and_headers() {
    let router = start("");
    let repeated = [
        &request("GET", &[]),
        &b"\x40\x01a\x7e"[..],
        &[b'b'; 126],
        &[0xbe; 9000],
    ];
    let unfinished = || frame(HEADERS, 0, 1, &request("GET", &[]));
    let answered = || post_with(1, &[("content-length", "999999")]);
    #[rustfmt::skip]
    let cases = [
        ("a field repeated from the table", headers(1, END_STREAM, &repeated.concat()), "1: 431, 1: 43 bytes end"),
        ("too many streams", streams(129, post), "257: REFUSED_STREAM"),
        ("too many answered uploads", streams(129, |id| post_with(id, &[("content-length", "999999")])), "257: REFUSED_STREAM"),
        ("too many bodies", streams(17, |id| [post(id), data(id, &[0; MAX_FRAME])].concat()), "33: REFUSED_STREAM"),
        ("rapid resets", streams(400, |id| [post(id), cancel(id)].concat()), CALMED),
        ("resets that we are made to send", streams(400, |id| [post(id), window_update(id, 0)].concat()), CALMED),
        ("endless continuation", [unfinished(), frame(CONTINUATION, 0, 1, b"").repeat(3000)].concat(), CALMED),
        ("an endless block", [unfinished(), frame(CONTINUATION, 0, 1, &[0; MAX_FRAME]).repeat(2)].concat(), CALMED),
        ("pings", frame(PING, 0, 0, &[0; 8]).repeat(2100), CALMED),
        ("settings", settings(&[]).repeat(2100), CALMED),
        ("empty data", [post(1), data(1, b"").repeat(2100)].concat(), CALMED),
        ("tiny data behind the response", [answered(), data(1, b"x").repeat(2100)].concat(), CALMED),
    ];
    for (case, frames, want) in cases {
        let events = Client::new(&router).exchange(&frames);
        assert!(events.ends_with(want), "{case}: {events}");
    }
}

#[test]
fn an_idle_connection_is_told_its_last_stream() {
    let router = start("limits.idle-timeout = '300ms'");
    let opening = [PREFACE, &settings(&[])].concat();
    let upload = post_with(5, &[("content-length", "999999")]);
    for (bytes, last) in [
        (Vec::new(), 0),
        ([&opening[..], &get(3)].concat(), 3),
        ([opening, upload].concat(), 5),
    ] {
        let mut client = Client::silent(&router, tls(&router));
        client.send(&bytes);
        let events: Vec<_> = std::iter::from_fn(|| client.event()).collect();
        assert_eq!(events.last().unwrap(), "GOAWAY NO_ERROR");
        assert_eq!(client.last_stream, Some(last));
    }
}

#[test]
fn a_peer_that_takes_no_response_is_given_up() {
    let router = start("limits.transfer-timeout = '1s'");
    let mut client = Client::new(&router);
    let events = client.exchange(&[initial_window(0), get_unknown(1)].concat());
    assert_eq!(events, "ACK, 1: 404");
    let mut ids = (3..).step_by(2);
    assert!(holds_soon(|| client
        .exchange(&get(ids.next().unwrap()))
        .ends_with(CALMED)));
}
