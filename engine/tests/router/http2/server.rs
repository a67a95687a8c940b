//! The router that the HTTP/2 tests talk to, and the running of a table of cases against it.

use super::client::Client;
use super::wire::{MAX, get};
use crate::front_door::secure;
use crate::support::Router;
use crate::support::pki::Authority;
use crate::support::stand_in::{Gate, StandIn, cached};

/// A section and its rule, the frames that are sent, and the events that must come back.
pub type Case<'a> = (&'a str, &'a [Vec<u8>], &'a str);

/// Starts a router that redirects `v.test` to `e`, with more top-level `keys`.
pub fn start(keys: &str) -> Router {
    start_with(&format!(
        "{keys}\nservice = {{ hosts = ['v.test', 'v.localhost', 'www.example.com'], route = 'p' }}"
    ))
}

/// Starts a router that has the pool `p`, and whichever services `rest` gives it.
pub fn start_with(rest: &str) -> Router {
    let authority = Authority::new();
    let text = format!("{rest}\npool = {{ name = 'p', surrogates = {{ host = 'e' }} }}");
    let files = [
        ("own.pem", &*authority.issue(&["v.test", "v.localhost"])),
        ("ca.pem", &authority.pem()),
    ];
    Router::start(&secure(1, &text), &files)
}

/// Starts a router that asks a dCDN about `v.test`. The dCDN answers once `gate` is open.
pub fn start_delegating(gate: &Gate) -> (Router, StandIn) {
    let gate = gate.clone();
    let dcdn = StandIn::start(move |_| {
        gate.pass();
        let redirect = serde_json::json!({"sc-status": 302, "sc-(location)": "https://isp.test/"});
        cached(0, &serde_json::json!({ "http": redirect }))
    });
    let router = start_with(&format!(
        "limits.route-timeout = '19s'\nservice = {{ hosts = 'v.test', route = 'isp' }}
        dcdn = {{ name = 'isp', ri = 'http://{}', timeout = '19s', request-headers = 'cookie' }}",
        dcdn.address
    ));
    (router, dcdn)
}

/// Runs each case on a connection of its own. A connection that stays open must still answer.
#[track_caller]
pub fn check(router: &Router, cases: &[Case<'_>]) {
    let mut failures = Vec::new();
    for (rule, frames, want) in cases {
        let mut client = Client::new(router);
        let seen = client.exchange(&frames.concat());
        if seen != *want {
            failures.push(format!("{rule}: got {seen:?}, not {want:?}"));
        } else if !seen.ends_with("closed") {
            let after = client.exchange(&get(MAX));
            assert!(after.starts_with(&format!("{MAX}: ")), "{rule}: {after}");
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

// The events of each connection error. §5.4.1: the connection closes behind the GOAWAY.
pub const PROTOCOL_ERROR: &str = "GOAWAY PROTOCOL_ERROR, closed";
pub const FRAME_SIZE_ERROR: &str = "GOAWAY FRAME_SIZE_ERROR, closed";
pub const FLOW_CONTROL_ERROR: &str = "GOAWAY FLOW_CONTROL_ERROR, closed";
pub const COMPRESSION_ERROR: &str = "GOAWAY COMPRESSION_ERROR, closed";

// The events of stream 1 for a GET, a POST, and a malformed request.
pub const FOUND: &str = "1: 302 end";
pub const POSTED: &str = "1: 307 end";
pub const MALFORMED: &str = "1: PROTOCOL_ERROR";
