//! RFC 9113 §8: requests and responses.

use super::client::{CONNECTION_SPECIFIC, Client};
use super::server::*;
use super::wire::*;
use crate::support::stand_in::Gate;

#[test]
fn a_request_has_headers_a_body_of_its_length_and_trailers() {
    let trailers = |fields| headers(1, END_STREAM, &block(fields));
    let length = |value| post_with(1, &[("content-length", value)]);
    let one_byte = || frame(DATA, END_STREAM, 1, b"x");
    #[rustfmt::skip]
    check(&start(""), &[
        ("§8.1 trailers", &[length("1"), data(1, b"x"), trailers(&[("a", "b")])], POSTED),
        ("§8.1 empty trailers", &[post(1), trailers(&[])], POSTED),
        ("§8.1 trailers in two frames", &[post(1), frame(HEADERS, END_STREAM, 1, b""), frame(CONTINUATION, END_HEADERS, 1, &block(&[("a", "b")]))], POSTED),
        ("§8.1 a pseudo-header field in trailers", &[post(1), trailers(&[PATH])], MALFORMED),
        ("§8.1 an unknown one in trailers", &[post(1), trailers(&[(":a", "b")])], MALFORMED),
        ("§8.1 trailers that do not end the stream", &[post(1), headers(1, 0, &block(&[("a", "b")]))], MALFORMED),
        ("§8.2.1 a capital in trailers", &[post(1), trailers(&[("A", "b")])], MALFORMED),
        ("§8.2.2 Connection in trailers", &[post(1), trailers(&[("connection", "close")])], MALFORMED),
        ("§8.1.1 a length over several frames", &[length("003"), data(1, b"xx"), one_byte()], POSTED),
        ("§8.1.1 a length of 0", &[get_with(1, &[("content-length", "0")])], FOUND),
        ("§8.1.1 a length and no body", &[get_with(1, &[("content-length", "1")])], MALFORMED),
        ("§8.1.1 a huge length and no body", &[get_with(1, &[("content-length", "999999")])], MALFORMED),
        ("§8.1.1 a short body", &[length("2"), one_byte()], MALFORMED),
        ("§8.1.1 a short body before trailers", &[length("2"), data(1, b"x"), trailers(&[])], MALFORMED),
        ("§8.1.1 a long body", &[length("1"), data(1, b"xx")], MALFORMED),
        ("§8.1.1 a length with a plus", &[length("+1"), one_byte()], MALFORMED),
        ("§8.1.1 a length with a minus", &[length("-0"), end(1)], MALFORMED),
        ("§8.1.1 an empty length", &[length(""), end(1)], MALFORMED),
        ("§8.1.1 a list of lengths", &[length("1, 1"), one_byte()], MALFORMED),
        ("§8.1.1 two lengths", &[post_with(1, &[("content-length", "2"), ("content-length", "1")]), one_byte()], MALFORMED),
    ]);
}

#[test]
fn a_field_with_a_forbidden_byte_or_name_is_malformed() {
    let router = start("");
    let raw = |name: &[u8], value: &[u8]| {
        let fields = [request("GET", &[]), vec![0], string(name), string(value)];
        headers(1, END_STREAM, &fields.concat())
    };
    let mut requests = vec![("§8.2.1 an empty name".to_owned(), raw(b"", b"v"))];
    for byte in (0..=0x20)
        .chain(b'A'..=b'Z')
        .chain(0x7f..=0xff)
        .chain(*b":")
    {
        let rule = format!("§8.2.1 {byte:#x} in a name");
        requests.push((rule, raw(&[b'a', byte, b'b'], b"v")));
    }
    for name in ["a", "cookie"] {
        for value in [
            "a\0b",
            "a\rb",
            "a\nb",
            "a\r\nb: c",
            " a",
            "a ",
            "\ta",
            "a\t",
        ] {
            let rule = format!("§8.2.1 {name}: {value:?}");
            requests.push((rule, get_with(1, &[(name, value)])));
        }
    }
    for name in CONNECTION_SPECIFIC {
        requests.push((format!("§8.2.2 {name}"), get_with(1, &[(name, "chunked")])));
    }
    for value in ["gzip", "trailers, gzip", ""] {
        requests.push((format!("§8.2.2 te: {value}"), get_with(1, &[("te", value)])));
    }
    for (rule, request) in requests {
        check(&router, &[(&rule, &[request], MALFORMED)]);
    }
    #[rustfmt::skip]
    check(&router, &[
        ("§8.2.1 any other value", &[raw(b"a", b"\x80 \t\xff"), get_with(3, &[("a", "")])], "1: 302 end, 3: 302 end"),
        ("§8.2.2 te: trailers", &[get_with(1, &[("te", "trailers")])], FOUND),
        ("§8.2.2 te: Trailers", &[get_with(1, &[("te", "Trailers")])], FOUND),
    ]);
}

#[test]
fn the_pseudo_header_fields_make_exactly_one_target() {
    let only = |fields: &[Field<'_>]| [headers(1, END_STREAM, &block(fields))];
    let method = |value| only(&[(":method", value), SCHEME, AUTHORITY, PATH]);
    let scheme = |value| only(&[METHOD, (":scheme", value), AUTHORITY, PATH]);
    let authority = |value| only(&[METHOD, SCHEME, (":authority", value), PATH]);
    let path = |value| only(&[METHOD, SCHEME, AUTHORITY, (":path", value)]);
    let also = |field| [get_with(1, &[field])];
    let connect = (":method", "CONNECT");
    let tunnel = (":authority", "v.test:443");
    #[rustfmt::skip]
    check(&start(""), &[
        ("§8.3 any order", &only(&[PATH, AUTHORITY, SCHEME, METHOD]), FOUND),
        ("§8.3 an unknown field", &also((":a", "b")), MALFORMED),
        ("§8.3 :protocol, which we have not offered", &also((":protocol", "websocket")), MALFORMED),
        ("§8.3 a response's field", &also((":status", "200")), MALFORMED),
        ("§8.3 one behind a regular field", &only(&[METHOD, SCHEME, AUTHORITY, ("a", "b"), PATH]), MALFORMED),
        ("§8.3 one behind Host", &only(&[METHOD, SCHEME, ("host", "v.test"), PATH]), MALFORMED),
        ("§8.3 :method twice", &also(METHOD), MALFORMED),
        ("§8.3 :scheme twice", &also(SCHEME), MALFORMED),
        ("§8.3 :authority twice", &also(AUTHORITY), MALFORMED),
        ("§8.3 :path twice", &also(PATH), MALFORMED),
        ("§8.3.1 no fields", &only(&[]), MALFORMED),
        ("§8.3.1 no :method", &only(&[SCHEME, AUTHORITY, PATH]), MALFORMED),
        ("§8.3.1 no :scheme", &only(&[METHOD, AUTHORITY, PATH]), MALFORMED),
        ("§8.3.1 no :path", &only(&[METHOD, SCHEME, AUTHORITY]), MALFORMED),
        ("§8.3.1 an empty :method", &method(""), MALFORMED),
        ("§8.3.1 a :method with a space", &method("GET /x"), MALFORMED),
        ("§8.3.1 a :method that is no token", &method("G(T"), MALFORMED),
        ("§8.3.1 an unknown :method", &method("M-SEARCH"), POSTED),
        ("§8.3.1 an empty :scheme", &scheme(""), MALFORMED),
        ("§8.3.1 a :scheme that is none", &scheme("https://x"), MALFORMED),
        ("§8.3.1 an empty :path", &path(""), MALFORMED),
        ("§8.3.1 a relative :path", &path("a"), MALFORMED),
        ("§8.3.1 a URI as :path", &path("https://v.test/"), MALFORMED),
        ("§8.3.1 a :path with a space", &path("/a b"), MALFORMED),
        ("§8.2.1 a :path with a line break", &path("/\r\na:b"), MALFORMED),
        ("§8.3.1 * for GET", &path("*"), MALFORMED),
        ("§8.3.1 * for OPTIONS", &only(&[(":method", "OPTIONS"), SCHEME, (":path", "*")]), "1: 200 end"),
        ("§8.3.1 an empty :authority", &authority(""), MALFORMED),
        ("§8.3.1 a user in :authority", &authority("u@v.test"), MALFORMED),
        ("§8.2.1 an :authority with a line break", &authority("v.test\na:b"), MALFORMED),
        ("§8.3.1 Host without :authority", &only(&[METHOD, SCHEME, PATH, ("host", "v.test")]), FOUND),
        ("§8.3.1 the same Host, spelled otherwise", &also(("host", "V.test:443")), FOUND),
        ("§8.3.1 another Host", &also(("host", "www.example.com")), MALFORMED),
        ("§8.3.1 a Host with another port", &also(("host", "v.test:80")), MALFORMED),
        ("§8.5 CONNECT with :scheme", &only(&[connect, SCHEME, tunnel]), MALFORMED),
        ("§8.5 CONNECT with :path", &only(&[connect, tunnel, PATH]), MALFORMED),
        ("§8.5 CONNECT with both", &only(&[connect, SCHEME, tunnel, PATH]), MALFORMED),
        ("§8.5 CONNECT without :authority", &only(&[connect, ("host", "v.test:443")]), MALFORMED),
        ("§8.5 CONNECT is refused at once", &[headers(1, 0, &block(&[connect, tunnel]))], "1: 501, 1: 20 bytes end"),
    ]);
}

#[test]
fn expectations_and_limits_work_as_over_http1() {
    let expect = ("expect", "100-Continue");
    let huge = ("content-length", "500000");
    let full = || data(1, &[0; MAX_FRAME]);
    let long = "x".repeat(17_000);
    let with_path = |path: &str| {
        let fields = [(":path", path), METHOD, SCHEME, AUTHORITY];
        headers(1, END_STREAM, &block(&fields))
    };
    #[rustfmt::skip]
    check(&start(""), &[
        ("100 before the body", &[post_with(1, &[expect])], "1: 100"),
        ("100 only once", &[post_with(1, &[expect]), data(1, b"x"), end(1)], "1: 100, 1: 307 end"),
        ("no 100 without a body", &[get_with(1, &[expect])], FOUND),
        ("no 100 for a body past the limit", &[post_with(1, &[expect, huge])], POSTED),
        ("an unknown expectation", &[post_with(1, &[("expect", "x")]), end(1)], POSTED),
        ("a body at the limit is awaited", &[post(1), full().repeat(4)], ""),
        ("a body past the limit is not", &[post(1), full().repeat(5)], POSTED),
        ("a frame follows the end of an answered request", &[post_with(1, &[huge]), full(), end(1)], "1: 307 end, PING"),
        ("so it does with trailers", &[post_with(1, &[huge]), headers(1, END_STREAM, b"")], "1: 307 end, PING"),
        ("a long target", &[with_path(&format!("/{long}"))], "1: 414, 1: 31 bytes end"),
        ("a long head", &[get_with(1, &[("a", &long), ("b", "c")])], "1: 431, 1: 43 bytes end"),
        ("a long head before a body", &[post_with(1, &[("a", &long)])], "1: 431, 1: 43 bytes end"),
        ("a long head with HEAD", &[headers(1, END_STREAM, &request("HEAD", &[("a", &long)]))], "1: 431 end"),
        ("too many fields", &[get_with(1, &[("a", "b"); 128])], "1: 431, 1: 43 bytes end"),
        ("a head near both limits", &[get_with(1, &[("a", &long[..120]); 127])], FOUND),
        ("§8.2.3 many cookies", &[get_with(1, &[("cookie", "a=b"); 2000])], FOUND),
        ("§8.2.3 too long a cookie once joined", &[get_with(1, &[("cookie", &long[..1000]); 17])], "1: 431, 1: 43 bytes end"),
    ]);
}

#[test]
fn an_upload_of_any_size_is_read_to_its_end() {
    let router = start("");
    let mut client = Client::new(&router);
    let head = post_with(1, &[("content-length", "5000000")]);
    assert_eq!(client.exchange(&head), POSTED);
    // In all, these are more frames than a flood may have.
    let frames = [data(1, &[0; 1999]), data(1, &[0])].concat();
    for _ in 0..100 {
        assert_eq!(client.exchange(&frames.repeat(25)), "");
    }
    assert_eq!(
        client.exchange(&[end(1), get(3)].concat()),
        "PING, 3: 302 end"
    );
}

#[test]
fn split_cookies_reach_a_dcdn_as_one_field() {
    let gate = Gate::default();
    gate.open();
    let (router, dcdn) = start_delegating(&gate);
    let cookies: Vec<_> = (0..130).map(|number| format!("c{number}=v")).collect();
    let mut fields: Vec<_> = cookies.iter().map(|text| ("cookie", &**text)).collect();
    fields.insert(9, ("accept", "*/*"));
    let mut client = Client::new(&router);
    client.send(&get_with(1, &fields));
    assert_eq!(client.event().unwrap(), FOUND);
    let passed = &dcdn.seen()[0].json()["http"]["cs-(cookie)"];
    assert_eq!(*passed, cookies.join("; "), "§8.2.3");
}

#[test]
fn a_response_has_the_fields_of_http1() {
    let long = "x".repeat(9000);
    let router = start_with(&format!(
        "service = {{ hosts = 'v.test', route = 'p', headers = {{ X-A = '{long}', X-B = '{long}' }} }}"
    ));
    let mut client = Client::new(&router);
    assert_eq!(client.exchange(&get(1)), FOUND);
    assert!(client.block.len() > MAX_FRAME, "§6.10: no CONTINUATION");
    let plain = router.exchange("http", "GET / HTTP/1.1\r\nHost: v.test\r\n\r\n");
    assert_eq!(client.fields.len(), plain.fields.len() + 1);
    for name in ["x-a", "x-b", "cache-control", "content-length"] {
        assert_eq!(Some(&*client.fields[name]), plain.field(name), "{name}");
    }
    assert_eq!(client.fields["location"], "https://e/");
    let head = [(":method", "HEAD"), SCHEME, (":authority", "x.test"), PATH];
    let events = client.exchange(&headers(3, END_STREAM, &block(&head)));
    assert_eq!(events, "3: 404 end");
    assert_eq!(client.fields["content-length"], "29", "§8.1.1");
}
