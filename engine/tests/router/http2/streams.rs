//! RFC 9113 §5 and §6.9: the states of streams, and flow control.

use super::client::Client;
use super::server::*;
use super::wire::*;
use crate::support::stand_in::Gate;

#[test]
fn each_state_of_a_stream_takes_only_its_own_frames() {
    let priority = || frame(PRIORITY, 0, 1, &[0; 5]);
    let trailers = || headers(1, END_STREAM, &block(&[("a", "b")]));
    // With no window for the response's body, the stream stays half-closed.
    let half_closed = || [initial_window(0), get_unknown(1)].concat();
    let malformed = || post_with(1, &[("A", "b")]);
    #[rustfmt::skip]
    check(&start(""), &[
        ("§5.1 idle: DATA", &[data(1, b"x")], PROTOCOL_ERROR),
        ("§5.1 idle: RST_STREAM", &[cancel(1)], PROTOCOL_ERROR),
        ("§5.1 idle: WINDOW_UPDATE", &[window_update(1, 1)], PROTOCOL_ERROR),
        ("§5.1 idle: CONTINUATION", &[frame(CONTINUATION, END_HEADERS, 1, &request("GET", &[]))], PROTOCOL_ERROR),
        ("§5.1 idle: a server's stream below an open one", &[post(3), window_update(2, 1)], PROTOCOL_ERROR),
        ("§5.1 open: streams interleave", &[post(1), post(3), get(5), end(3), end(1)], "5: 302 end, 3: 307 end, 1: 307 end"),
        ("§5.1 half-closed (remote): DATA", &[half_closed(), data(1, b"x")], "ACK, 1: 404, 1: STREAM_CLOSED"),
        ("§5.1 half-closed (remote): HEADERS", &[half_closed(), get(1)], "ACK, 1: 404, 1: STREAM_CLOSED"),
        ("§5.1 half-closed (remote): PRIORITY, WINDOW_UPDATE", &[half_closed(), priority(), window_update(1, 29)], "ACK, 1: 404, 1: 29 bytes end"),
        ("§6.1 closed: DATA", &[get(1), data(1, b"x")], "1: 302 end, 1: STREAM_CLOSED"),
        ("§6.1 closed by the client: DATA", &[post(1), cancel(1), end(1)], "1: STREAM_CLOSED"),
        ("§6.1 skipped: DATA", &[post(3), end(1)], "1: STREAM_CLOSED"),
        ("§5.1 closed: PRIORITY, WINDOW_UPDATE, RST_STREAM", &[get(1), priority(), window_update(1, MAX), cancel(1)], FOUND),
        ("§5.1 reset by us: frames on their way", &[malformed(), data(1, b"x"), window_update(1, 1), trailers()], MALFORMED),
        ("§5.4.2 one reset for a stream", &[get(1), data(1, b"x"), data(1, b"x")], "1: 302 end, 1: STREAM_CLOSED"),
        ("§5.4.2 no reset for a reset", &[post(1), cancel(1), cancel(1)], ""),
        ("§5.4.2 an error spares other streams", &[post(1), get_with(3, &[("A", "b")]), end(1)], "3: PROTOCOL_ERROR, 1: 307 end"),
        ("§6.4 nothing follows the client's reset", &[half_closed(), cancel(1), initial_window(99)], "ACK, 1: 404, ACK"),
        ("§5.1.1 an even identifier", &[get(2)], PROTOCOL_ERROR),
        ("§5.1.1 a lower identifier", &[post(5), get(3)], PROTOCOL_ERROR),
        ("§5.1.1 a lower identifier with a body", &[post(5), post(3)], PROTOCOL_ERROR),
        ("§5.1.1 a lower identifier than one that we reset", &[get_with(5, &[("A", "b")]), get(3)], "5: PROTOCOL_ERROR, GOAWAY PROTOCOL_ERROR, closed"),
        ("§5.1.1 a reused identifier", &[get(1), get(1)], "1: 302 end, GOAWAY PROTOCOL_ERROR, closed"),
        ("§5.1.1 a cancelled identifier", &[post(1), cancel(1), get(1)], PROTOCOL_ERROR),
    ]);
}

#[test]
fn frames_on_their_way_are_dropped_however_many_streams_were_reset_since() {
    let router = start("");
    let mut client = Client::new(&router);
    for stream in (1..300).step_by(2) {
        let events = client.exchange(&post_with(stream, &[("A", "b")]));
        assert_eq!(events, format!("{stream}: PROTOCOL_ERROR"));
    }
    let late = [headers(1, END_STREAM, b""), get(301)].concat();
    assert_eq!(client.exchange(&late), "301: 302 end", "§5.1");
}

#[test]
fn a_stream_past_the_advertised_limit_is_refused() {
    let router = start("");
    let mut client = Client::new(&router);
    let next = 2 * client.settings.as_ref().unwrap()[&MAX_CONCURRENT_STREAMS] + 1;
    let all: Vec<_> = (1..next).step_by(2).flat_map(post).collect();
    assert_eq!(client.exchange(&all), "");
    let refusal = client.exchange(&get(next));
    assert_eq!(refusal, format!("{next}: REFUSED_STREAM"), "§5.1.2");
    let again = client.exchange(&[cancel(1), get(next + 2)].concat());
    assert_eq!(again, format!("{}: 302 end", next + 2), "§8.7");
}

#[test]
fn a_request_that_waits_for_a_dcdn_can_be_cancelled_and_holds_up_no_other() {
    let gate = Gate::default();
    let (router, _dcdn) = start_delegating(&gate);
    let mut client = Client::new(&router);
    let frames = [get(1), get(3), cancel(1), get_unknown(5)].concat();
    assert_eq!(client.exchange(&frames), "5: 404, 5: 29 bytes end");
    gate.open();
    assert_eq!(client.event().unwrap(), "3: 302 end");
    client.send(&get(7));
    assert_eq!(client.event().unwrap(), "7: 302 end", "§6.4");
}

#[test]
fn windows_bound_what_is_sent_and_cannot_overflow() {
    #[rustfmt::skip]
    check(&start(""), &[
        ("§6.9 no increment for the connection", &[window_update(0, 0)], PROTOCOL_ERROR),
        ("§6.9 no increment for a stream", &[post(1), window_update(1, 0)], "1: PROTOCOL_ERROR"),
        ("§6.9 the reserved bit", &[initial_window(0), get_unknown(1), window_update(1, 2 | 1 << 31)], "ACK, 1: 404, 1: 2 bytes"),
        ("§6.9 HEADERS needs no window", &[initial_window(0), get(1)], "ACK, 1: 302 end"),
        ("§6.9.1 a stream's window", &[initial_window(9), get_unknown(1), window_update(0, 99), window_update(1, 19), window_update(1, 9)], "ACK, 1: 404, 1: 9 bytes, 1: 19 bytes, 1: 1 bytes end"),
        ("§6.9.1 the largest windows", &[post(1), window_update(0, MAX - 65_535), window_update(1, MAX - 65_535), end(1)], POSTED),
        ("§6.9.1 the connection's window overflows", &[window_update(0, MAX - 65_534)], FLOW_CONTROL_ERROR),
        ("§6.9.1 a stream's window overflows", &[post(1), window_update(1, MAX - 65_534)], "1: FLOW_CONTROL_ERROR"),
        ("§6.9.2 SETTINGS widens open streams", &[initial_window(0), get_unknown(1), initial_window(5)], "ACK, 1: 404, ACK, 1: 5 bytes"),
        ("§6.9.2 a negative window", &[initial_window(9), get_unknown(1), initial_window(4), window_update(1, 5), window_update(1, 2)], "ACK, 1: 404, 1: 9 bytes, ACK, 1: 2 bytes"),
        ("§6.9.2 SETTINGS overflows a window", &[post(1), window_update(1, MAX - 65_535), initial_window(65_536)], FLOW_CONTROL_ERROR),
    ]);
}

#[test]
fn the_window_of_the_connection_is_shared_and_no_setting_changes_it() {
    let router = start("");
    let mut client = Client::new(&router);
    client.exchange(&initial_window(MAX));
    // These responses leave 24 of the 65,535 bytes.
    let streams: Vec<_> = (1..).step_by(2).take(65_535 / 29).collect();
    for batch in streams.chunks(100) {
        let requests: Vec<_> = batch.iter().copied().flat_map(get_unknown).collect();
        assert_eq!(
            client.exchange(&requests).matches("end").count(),
            batch.len()
        );
    }
    let events = client.exchange(&get_unknown(9001));
    assert_eq!(events, "9001: 404, 9001: 24 bytes", "§6.9.1");
    assert_eq!(client.exchange(&window_update(0, 5)), "9001: 5 bytes end");
}

#[test]
fn all_data_is_given_back_to_the_window_of_the_connection() {
    let router = start("");
    let padded = frame(DATA, PADDED, 1, &[255; MAX_FRAME]);
    for (state, opening) in [
        ("open", post(1)),
        ("answered", post_with(1, &[("content-length", "999999")])),
        ("reset", post_with(1, &[("A", "b")])),
        ("closed", get(1)),
    ] {
        let mut client = Client::new(&router);
        client.exchange(&[opening, padded.repeat(3)].concat());
        assert_eq!(client.granted, 3 * MAX_FRAME, "§6.9: {state}");
    }
}
