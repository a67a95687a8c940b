//! RFC 9113 §3, §4, §6, §7 and §9: the start of a connection, and the form of each frame.

use std::sync::Arc;

use cdni_io::tls::rustls::crypto::aws_lc_rs::{cipher_suite, default_provider, kx_group};
use cdni_io::tls::rustls::{ClientConfig, version};
use rcgen::{CertificateParams, KeyPair};

use super::client::{Client, tls};
use super::server::*;
use super::wire::*;
use crate::front_door::secure;
use crate::support::Router;

#[test]
fn a_connection_starts_with_both_prefaces() {
    let router = start("");
    let after_magic = |frames: &[u8]| [PREFACE, frames, &settings(&[])].concat();
    #[rustfmt::skip]
    let cases = [
        ("§3.4 a request need not wait for our preface", [after_magic(b""), get(1)].concat(), "ACK, 1: 302 end"),
        ("§3.4 a wrong preface", b"PRI * HTTP/2.0\r\n\r\nXX\r\n\r\n".to_vec(), "closed"),
        ("§3.4 HTTP/1.1", b"GET / HTTP/1.1\r\nHost: v.test\r\n\r\n".to_vec(), "closed"),
        ("§3.4 HEADERS before SETTINGS", after_magic(&get(1)), PROTOCOL_ERROR),
        ("§3.4 PING before SETTINGS", after_magic(&frame(PING, 0, 0, &[0; 8])), PROTOCOL_ERROR),
        ("§3.4 an ACK before SETTINGS", after_magic(&frame(SETTINGS, ACK, 0, b"")), PROTOCOL_ERROR),
    ];
    for (rule, bytes, want) in cases {
        let mut client = Client::silent(&router, tls(&router));
        assert_eq!(client.exchange(&bytes), want, "{rule}");
    }
    let settings = Client::new(&router).settings.unwrap();
    assert_ne!(settings.get(&ENABLE_PUSH), Some(&1), "§6.5.2");
    assert!(settings[&INITIAL_WINDOW_SIZE] <= MAX, "§6.5.2");
}

#[test]
fn frames_may_come_a_byte_at_a_time() {
    let router = start("");
    let mut client = Client::silent(&router, tls(&router));
    for byte in [PREFACE, &settings(&[]), &post(1), &end(1)].concat() {
        client.send(&[byte]);
    }
    assert_eq!(client.exchange(b""), "ACK, 1: 307 end");
}

#[test]
fn http2_runs_over_the_mandatory_cipher_suite_and_is_never_h2c() {
    let key = KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap();
    let params = CertificateParams::new(["v.test".to_owned()]).unwrap();
    let certificate = params.self_signed(&key).unwrap().pem();
    let files = [
        ("own.pem", &*(certificate.clone() + &key.serialize_pem())),
        ("ca.pem", &certificate),
    ];
    let routes = "service = { hosts = 'v.test', route = 'p' }
        pool = { name = 'p', surrogates = { host = 'e' } }";
    let router = Router::start(&secure(1, routes), &files);
    let mut roots = cdni_io::tls::rustls::RootCertStore::empty();
    roots.add(params.self_signed(&key).unwrap().into()).unwrap();
    // §9.2.2
    let mut provider = default_provider();
    provider.cipher_suites = vec![cipher_suite::TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256];
    provider.kx_groups = vec![kx_group::SECP256R1];
    let mut config = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&version::TLS12])
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2c".into(), b"h2".into()];
    let mut client = Client::silent(&router, config);
    assert_eq!(client.exchange(&[PREFACE, &settings(&[])].concat()), "ACK");
    assert_eq!(client.socket.conn.alpn_protocol(), Some(&b"h2"[..]), "§3.2");
}

#[test]
fn every_frame_is_held_to_the_common_format() {
    let block = request("GET", &[]);
    #[rustfmt::skip]
    check(&start(""), &[
        ("§4.1 an unknown type", &[frame(0xfa, 0xff, 0, b"x"), get(1)], FOUND),
        ("§5.5 an unknown type on an idle stream", &[frame(0x10, 0, 9, b""), get(1)], FOUND),
        ("§5.5 an unknown type on an open stream", &[post(1), frame(10, END_STREAM, 1, b"x"), end(1)], POSTED),
        ("§4.1 unused flags of HEADERS", &[frame(HEADERS, WHOLE | 0xd2, 1, &block)], FOUND),
        ("§4.1 unused flags of DATA", &[post(1), frame(DATA, 0xf6, 1, b"\xff"), end(1)], POSTED),
        ("§4.1 unused flags of PING", &[frame(PING, 0xfe, 0, b"12345678")], "PONG 12345678"),
        ("§4.1 unused flags of SETTINGS", &[frame(SETTINGS, 0xfe, 0, b"")], "ACK"),
        ("§4.1 unused flags of CONTINUATION", &[frame(HEADERS, 0, 1, b""), frame(CONTINUATION, 0xff, 1, &block), end(1)], FOUND),
        ("§4.1 the reserved bit", &[get(1 | 1 << 31)], FOUND),
        ("§4.2 a frame of 16,384 bytes", &[post(1), frame(DATA, END_STREAM, 1, &[0; MAX_FRAME])], POSTED),
        ("§4.2 DATA too long", &[post(1), data(1, &[0; MAX_FRAME + 1])], FRAME_SIZE_ERROR),
        ("§4.2 HEADERS too long", &[frame(HEADERS, WHOLE, 1, &[0x82; MAX_FRAME + 1])], FRAME_SIZE_ERROR),
        ("§4.2 an unknown type too long", &[frame(0xfa, 0, 0, &[0; MAX_FRAME + 1])], FRAME_SIZE_ERROR),
        ("§4.2 the client's limit is not ours", &[settings(&[(MAX_FRAME_SIZE, 20_000)]), post(1), data(1, &[0; 20_000])], "ACK, GOAWAY FRAME_SIZE_ERROR, closed"),
        ("§4.2 DATA without its pad length", &[post(1), frame(DATA, PADDED, 1, b"")], FRAME_SIZE_ERROR),
        ("§4.2 HEADERS without its pad length", &[frame(HEADERS, WHOLE | PADDED, 1, b"")], FRAME_SIZE_ERROR),
        ("§4.2 HEADERS without its priority", &[frame(HEADERS, WHOLE | HAS_PRIORITY, 1, &[0; 4])], FRAME_SIZE_ERROR),
        ("§4.2 GOAWAY without its code", &[frame(GOAWAY, 0, 0, &[0; 7])], FRAME_SIZE_ERROR),
    ]);
}

#[test]
fn a_header_block_is_one_unbroken_run_of_frames() {
    let block = request("GET", &[]);
    let first = || frame(HEADERS, END_STREAM, 3, &block[..5]);
    let middle = || frame(CONTINUATION, 0, 3, b"");
    let last = || frame(CONTINUATION, END_HEADERS, 3, &block[5..]);
    #[rustfmt::skip]
    check(&start(""), &[
        ("§6.10 a block cut inside a field", &[first(), middle(), middle(), last()], "3: 302 end"),
        ("§4.3 DATA between", &[post(1), first(), data(1, b"x"), last()], PROTOCOL_ERROR),
        ("§4.3 HEADERS between", &[first(), get(5), last()], PROTOCOL_ERROR),
        ("§6.2 HEADERS in place of CONTINUATION", &[first(), frame(HEADERS, WHOLE, 3, &block[5..])], PROTOCOL_ERROR),
        ("§6.3 PRIORITY between", &[first(), frame(PRIORITY, 0, 3, &[0; 5]), last()], PROTOCOL_ERROR),
        ("§4.3 SETTINGS between", &[first(), settings(&[]), last()], PROTOCOL_ERROR),
        ("§5.5 an unknown type between", &[first(), frame(0xfa, 0, 3, b""), last()], PROTOCOL_ERROR),
        ("§6.10 PING behind CONTINUATION", &[first(), middle(), frame(PING, 0, 0, &[0; 8]), last()], PROTOCOL_ERROR),
        ("§6.10 CONTINUATION of another stream", &[first(), frame(CONTINUATION, END_HEADERS, 5, &block[5..])], PROTOCOL_ERROR),
        ("§6.10 CONTINUATION on stream 0", &[first(), frame(CONTINUATION, END_HEADERS, 0, &block[5..])], PROTOCOL_ERROR),
        ("§6.10 CONTINUATION behind END_HEADERS", &[post(3), last()], PROTOCOL_ERROR),
        ("§6.10 CONTINUATION behind the last one", &[first(), last(), last()], "3: 302 end, GOAWAY PROTOCOL_ERROR, closed"),
        ("§6.10 CONTINUATION behind DATA", &[post(3), data(3, b"x"), last()], PROTOCOL_ERROR),
    ]);
}

#[test]
fn each_type_of_frame_is_held_to_its_definition() {
    let block = request("GET", &[]);
    let with = |flags, before: &[u8], after: &[u8]| {
        frame(HEADERS, WHOLE | flags, 1, &[before, &block, after].concat())
    };
    #[rustfmt::skip]
    check(&start(""), &[
        ("§6.1 DATA on stream 0", &[data(0, b"x")], PROTOCOL_ERROR),
        ("§6.1 padding is no content", &[post_with(1, &[("content-length", "1")]), frame(DATA, PADDED, 1, b"\x02x\0\0"), end(1)], POSTED),
        ("§6.1 nothing but padding", &[post(1), frame(DATA, PADDED | END_STREAM, 1, b"\x02\0\0")], POSTED),
        ("§6.1 too much padding", &[post(1), frame(DATA, PADDED, 1, b"\x03\0\0")], PROTOCOL_ERROR),
        ("§6.2 HEADERS on stream 0", &[get(0)], PROTOCOL_ERROR),
        ("§6.2 padding and a priority", &[with(PADDED | HAS_PRIORITY, &[2, 0x80, 0, 0, 7, 255], &[0, 0])], FOUND),
        ("§6.2 too much padding", &[with(PADDED, &[block.len() as u8 + 1], b"")], PROTOCOL_ERROR),
        ("§6.2 padding that covers the priority", &[with(PADDED | HAS_PRIORITY, &[block.len() as u8 + 1, 0, 0, 0, 0, 0], b"")], PROTOCOL_ERROR),
        ("RFC 7540 §5.3.1 HEADERS that depends on itself", &[with(HAS_PRIORITY, &[0, 0, 0, 1, 0], b"")], MALFORMED),
        ("RFC 7540 §5.3.1 PRIORITY that depends on itself", &[post(1), frame(PRIORITY, 0, 1, &[0, 0, 0, 1, 0])], MALFORMED),
        ("§6.3 PRIORITY on stream 0", &[frame(PRIORITY, 0, 0, &[0, 0, 0, 1, 0])], PROTOCOL_ERROR),
        ("§6.3 PRIORITY opens no stream", &[frame(PRIORITY, 0, 9, &[0; 5]), get(1)], FOUND),
        ("§6.3 PRIORITY too short", &[post(1), frame(PRIORITY, 0, 1, &[0; 4])], "1: FRAME_SIZE_ERROR"),
        ("§6.3 PRIORITY too long", &[post(1), frame(PRIORITY, 0, 1, &[0; 6])], "1: FRAME_SIZE_ERROR"),
        ("§6.4 no reset for PRIORITY on an idle stream", &[frame(PRIORITY, 0, 1, &[0; 4])], FRAME_SIZE_ERROR),
        ("§6.4 RST_STREAM on stream 0", &[cancel(0)], PROTOCOL_ERROR),
        ("§6.4 RST_STREAM too short", &[post(1), frame(RST_STREAM, 0, 1, &[0; 3])], FRAME_SIZE_ERROR),
        ("§6.4 RST_STREAM too long", &[post(1), frame(RST_STREAM, 0, 1, &[0; 5])], FRAME_SIZE_ERROR),
        ("§7 RST_STREAM with an unknown code", &[post(1), frame(RST_STREAM, 0, 1, &[0xff; 4])], ""),
        ("§8.4 PUSH_PROMISE", &[post(1), frame(PUSH_PROMISE, END_HEADERS, 1, &[&[0, 0, 0, 2], &block[..]].concat())], PROTOCOL_ERROR),
        ("§6.6 PUSH_PROMISE on stream 0", &[frame(PUSH_PROMISE, END_HEADERS, 0, &[0, 0, 0, 2])], PROTOCOL_ERROR),
        ("§6.7 PING", &[frame(PING, 0, 0, b"abcdefgh")], "PONG abcdefgh"),
        ("§6.7 PING with ACK", &[frame(PING, ACK, 0, b"abcdefgh")], ""),
        ("§6.7 PING on a stream", &[post(1), frame(PING, 0, 1, &[0; 8])], PROTOCOL_ERROR),
        ("§6.7 PING too short", &[frame(PING, 0, 0, &[0; 7])], FRAME_SIZE_ERROR),
        ("§6.7 PING too long", &[frame(PING, ACK, 0, &[0; 9])], FRAME_SIZE_ERROR),
        ("§6.8 GOAWAY on a stream", &[post(1), frame(GOAWAY, 0, 1, &[0; 8])], PROTOCOL_ERROR),
        ("§6.8 a stream goes on behind the client's GOAWAY", &[post(1), frame(GOAWAY, 0, 0, b"\0\0\0\0\0\0\0\0bye"), end(1)], POSTED),
        ("§7 GOAWAY with an unknown code", &[frame(GOAWAY, 0, 0, &[0, 0, 0, 0, 0, 0, 1, 0])], ""),
        ("§6.9 WINDOW_UPDATE too short", &[frame(WINDOW_UPDATE, 0, 0, &[1; 3])], FRAME_SIZE_ERROR),
        ("§6.9 WINDOW_UPDATE too long", &[post(1), frame(WINDOW_UPDATE, 0, 1, &[1; 5])], FRAME_SIZE_ERROR),
    ]);
}

#[test]
fn settings_are_checked_applied_and_acknowledged() {
    #[rustfmt::skip]
    check(&start(""), &[
        ("§6.5 every setting", &[settings(&[(HEADER_TABLE_SIZE, u32::MAX), (ENABLE_PUSH, 0), (MAX_CONCURRENT_STREAMS, 0), (INITIAL_WINDOW_SIZE, MAX), (MAX_FRAME_SIZE, 0xff_ffff), (MAX_HEADER_LIST_SIZE, 9999)]), get(1)], "ACK, 1: 302 end"),
        ("§6.5 an ACK with a payload", &[frame(SETTINGS, ACK, 0, &[0; 6])], FRAME_SIZE_ERROR),
        ("§6.5 SETTINGS on a stream", &[post(1), frame(SETTINGS, 0, 1, b"")], PROTOCOL_ERROR),
        ("§6.5 a part of a setting", &[frame(SETTINGS, 0, 0, &[0; 7])], FRAME_SIZE_ERROR),
        ("§6.5.2 ENABLE_PUSH of 1", &[settings(&[(ENABLE_PUSH, 1)])], "ACK"),
        ("§6.5.2 ENABLE_PUSH of 2", &[settings(&[(ENABLE_PUSH, 2)])], PROTOCOL_ERROR),
        ("§6.5.2 too large a window", &[initial_window(MAX + 1)], FLOW_CONTROL_ERROR),
        ("§6.5.2 the smallest frame size", &[settings(&[(MAX_FRAME_SIZE, 16_384)])], "ACK"),
        ("§6.5.2 too small a frame size", &[settings(&[(MAX_FRAME_SIZE, 16_383)])], PROTOCOL_ERROR),
        ("§6.5.2 too large a frame size", &[settings(&[(MAX_FRAME_SIZE, 1 << 24)])], PROTOCOL_ERROR),
        ("§6.5.2 unknown settings", &[settings(&[(0, 7), (0x0a0a, u32::MAX)])], "ACK"),
        ("§6.5.3 each frame is acknowledged at once", &[settings(&[]), get(1), settings(&[])], "ACK, 1: 302 end, ACK"),
        ("§6.5.3 the last value counts", &[settings(&[(INITIAL_WINDOW_SIZE, 99), (INITIAL_WINDOW_SIZE, 1)]), get_unknown(1)], "ACK, 1: 404, 1: 1 bytes"),
        ("§6.5.3 nothing is sent between values", &[initial_window(0), get_unknown(1), settings(&[(INITIAL_WINDOW_SIZE, 99), (INITIAL_WINDOW_SIZE, 0)])], "ACK, 1: 404, ACK"),
    ]);
}
