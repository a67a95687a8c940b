//! What must hold of each parser, whatever its input. The fuzzer and the property tests both call these.

use std::cell::RefCell;
use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::hmac;
use cdni_policy::fci::{Advertisement, Coverage};
use cdni_policy::mi::HostIndex;
use cdni_policy::*;
use cdni_router::internals::{Offline, Speech};
use data_encoding::BASE64URL_NOPAD as BASE64;
use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::rdata::opt::EdnsCode;

thread_local! {
    static ROUTER: RefCell<Offline> = {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR"));
        RefCell::new(Offline::load(&folder.join(if folder.ends_with("fuzz") { "router.toml" } else { "fuzz/router.toml" })).unwrap())
    };
}

pub fn replies(speech: Speech, input: &[u8], cuts: &[usize]) -> Vec<u8> {
    let mut out = Vec::new();
    ROUTER.with_borrow_mut(|router| router.stream(speech, input, cuts, &mut out));
    out
}

/// hickory reads every reply, and finds in it what it finds in the query.
pub fn dns(query: &[u8]) {
    let mut out = Vec::new();
    ROUTER.with_borrow_mut(|router| router.dns(query, &mut out));
    assert_eq!(out.is_empty(), query.len() < 12 || query[2] & 0x80 != 0);
    if out.is_empty() || query[2] & 0x78 != 0 {
        return;
    }
    let reply = Message::from_vec(&out).unwrap();
    assert!(out.len() <= 1232 && out[..2] == query[..2]);
    let (Ok(asked), false) = (
        Message::from_vec(query),
        reply.metadata.response_code == ResponseCode::FormErr,
    ) else {
        return;
    };
    assert_eq!(
        (&reply.queries, reply.edns.is_some()),
        (&asked.queries, asked.edns.is_some())
    );
    let has_subnet = |message: &Message| {
        message
            .edns
            .as_ref()
            .is_some_and(|edns| edns.version() == 0 && edns.option(EdnsCode::Subnet).is_some())
    };
    assert!(!has_subnet(&asked) || has_subnet(&reply));
    let [question] = &asked.queries[..] else {
        // Without a question, only an unknown version of EDNS comes before FORMERR.
        return assert!(
            asked.queries.is_empty() && asked.edns.is_some_and(|edns| edns.version() > 0)
        );
    };
    let name = question.name().to_lowercase();
    assert!(reply.answers.iter().all(|record| record.name == name));
    assert!(!reply.metadata.authoritative || name.iter().next_back() == Some(b"test"));
}

/// No request adds a line to a response, or chooses where its Location leads.
pub fn http(input: &[u8]) {
    let out = replies(Speech::Http, input, &[]);
    for line in out
        .split(|&byte| byte == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line))
    {
        assert!(!line.contains(&b'\r') && !line.contains(&0));
        if let Some(url) = line.strip_prefix(b"Location: ") {
            let url = String::from_utf8_lossy(url);
            assert!(
                ["a.test", "b.test", "isp.example:8", "b.example"]
                    .contains(&Uri::parse(&url).unwrap().authority),
                "{url}"
            );
        }
    }
    replies(Speech::Http, input, &[input.len() / 3, input.len() / 2]);
}

/// The output is whole frames, however the input is cut.
pub fn http2(frames: &[u8]) {
    let input = [b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", frames].concat();
    let out = replies(Speech::Http2, &input, &[]);
    assert_eq!(out, replies(Speech::Http2, &input, &[input.len() / 2]));
    let mut rest = &out[..];
    while let [0, high, low, ..] = *rest {
        rest = &rest[9 + usize::from(u16::from_be_bytes([high, low]))..];
    }
    assert!(rest.is_empty());
}

/// More input changes no verdict.
pub fn proxy(input: &[u8]) {
    use cdni_io::proxy::{Header, read};
    let (whole, half) = (read(input), read(&input[..input.len() / 2]));
    assert!(half == Header::Incomplete || half == whole);
    assert!(!matches!(whole, Header::Whole(length, _) if length > input.len()));
}

/// A frame that is taken gets a reply that is valid too, comes from where it went, and holds only
/// its own payload.
pub fn frame(input: &[u8]) {
    use cdni_io::xdp::frame::Datagram;
    // Damage rarely leaves the checksum of an IPv4 header right, so that is also tried mended.
    let mut mended = input.to_vec();
    if let Some(header) = mended.get_mut(14..34) {
        header[10..12].fill(0);
        let checksum = internet_checksum(header);
        header[10..12].copy_from_slice(&checksum.to_be_bytes());
    }
    for frame in [input, &mended] {
        let Some(query) = Datagram::read(frame) else {
            continue;
        };
        assert!(!query.peer.ip().to_canonical().is_loopback());
        let payload: Vec<u8> = frame[query.payload.clone()]
            .iter()
            .rev()
            .take(1232)
            .copied()
            .collect();
        let mut room = frame.to_vec();
        room.resize(frame.len() + 1792, 0xee);
        let length = query.write_reply(&mut room, &payload);
        let reply = &room[..length];

        let is_ipv4 = query.peer.is_ipv4();
        let (addresses, start) = if is_ipv4 { (26..34, 34) } else { (22..54, 54) };
        let datagram = &reply[start..start + 8 + payload.len()];
        let pseudo_header = [&reply[addresses], &[0, 17], &datagram[4..6]].concat();
        assert_eq!(internet_checksum(&[&pseudo_header, datagram].concat()), 0);
        assert!(!is_ipv4 || internet_checksum(&reply[14..34]) == 0);
        assert_eq!(datagram[8..], payload);
        assert!(
            reply[start + datagram.len()..]
                .iter()
                .all(|&byte| byte == 0)
        );
        // It is refused only if the query's destination is no possible source.
        if let Some(echo) = Datagram::read(reply) {
            assert_eq!([echo.peer, echo.local], [query.local, query.peer]);
        }
    }
}

/// RFC 1071, done the plain way.
fn internet_checksum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u32 = bytes.chunks(2).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

/// As a request it gets JSON back, and as an answer it gives no header a control character.
pub fn ri(body: &[u8]) {
    let head = format!(
        "POST / HTTP/1.1\r\nHost: a\r\nContent-Type: {}\r\nContent-Length: {}\r\n\r\n",
        ri::REQUEST_TYPE,
        body.len()
    );
    let out =
        String::from_utf8(replies(Speech::Ri, &[head.as_bytes(), body].concat(), &[])).unwrap();
    serde_json::from_str::<serde_json::Value>(out.split_once("\r\n\r\n").unwrap().1).unwrap();
    let mut recursion = ri::Recursion::default();
    recursion.response_headers.push("x".into());
    for subject in ["u.test", "http://u.test/a"] {
        let answer = ri::Reader::default().answer(&recursion, subject, 200, 5, body);
        assert!(
            answer
                .iter()
                .flat_map(ri::Answer::headers)
                .all(|(_, value)| !value.contains(['\r', '\n', '\0']))
        );
    }
}

pub fn fci(text: &[u8]) {
    let Ok(advertisement) = Advertisement::parse(text, &Atlas::default()) else {
        return;
    };
    let mut downstream = Downstream::new("d");
    downstream.coverage = Some(Arc::new(Coverage::new(&advertisement)));
    route(&Site::new(vec![Step::Downstream(Arc::new(downstream))]));
}

pub fn metadata(text: &[u8]) {
    let Ok(index) = HostIndex::parse(text, &Atlas::default(), &["MI.UriSigning".into()]) else {
        return;
    };
    let mut site = Site::new(Vec::new());
    site.metadata = Some(Arc::new(index));
    route(&site);
}

/// Whatever a document says, a redirect is a URL, for a scope that has the client.
fn route(site: &Site) {
    site.area();
    for client in ["198.51.100.1", "2001:db8::1"].map(|it| it.parse().unwrap()) {
        for protocol in [
            Protocol::Dns(DnsRequest::default()),
            Protocol::Http(HttpRequest::get(Scheme::Http, "u.test", "/x/yz*")),
        ] {
            let request = Request {
                host: "u.test",
                sender: client,
                protocol,
                chain: Chain::default(),
            };
            let Decision::Redirect(redirect) = decide(site, &request, &Context::default()) else {
                continue;
            };
            assert!(redirect.scope.network.contains(&client));
            if let Target::Location(url) = redirect.target {
                assert!(
                    Uri::parse(&url.to_string()).is_some_and(|uri| uri.target.ends_with("/x/yz*")),
                    "{url}"
                );
            }
        }
    }
}

/// No mark is left in a URL, and none makes for more than ten hops.
pub fn marks(input: &[u8]) {
    let (text, mut marks, mut again, mut spare) = (
        String::from_utf8_lossy(input),
        Marks::default(),
        Marks::default(),
        String::new(),
    );
    let bare = marks.take_query(&text, &mut spare);
    assert!(again.take_query(bare, &mut String::new()) == bare && again.is_empty());
    marks.read_header(&text);
    marks.take_labels(&text);
    let ids: Vec<_> = marks.ids().collect();
    assert!(ids.iter().all(|id| id.parse::<ProviderId>().is_ok()));
    let chain = marks.limit(
        Chain {
            cdn_path: &ids,
            ..Chain::default()
        },
        &"AS200:0".parse().unwrap(),
    );
    assert!(chain.max_hops.unwrap() < ids.len() as u32 + Marks::MAX_COUNT);
}

/// As a target it is never let in. As claims, signed, it gets past the signature to the checks behind.
pub fn tokens(input: &[u8]) {
    let get = |target: &[u8]| {
        replies(
            Speech::Http,
            &[b"GET ", target, b" HTTP/1.1\r\nHost: s.test\r\n\r\n"].concat(),
            &[],
        )
    };
    if input.starts_with(b"/") && !input.contains(&b' ') {
        assert!(get(input).starts_with(b"HTTP/1.1 4"));
    }
    let message = format!(
        "{}.{}",
        BASE64.encode(br#"{"alg":"HS256"}"#),
        BASE64.encode(input)
    );
    let signature = hmac::sign(
        &hmac::Key::new(hmac::HMAC_SHA256, &[0; 32]),
        message.as_bytes(),
    );
    let out = get(format!(
        "/a/b?URISigningPackage={message}.{}",
        BASE64.encode(signature.as_ref())
    )
    .as_bytes());
    if let Some((_, token)) = String::from_utf8(out).unwrap().split_once("Package=") {
        let claims = BASE64
            .decode(token.split('.').nth(1).unwrap().as_bytes())
            .unwrap();
        assert!(
            claims.ends_with(b"\"}")
                && String::from_utf8(claims)
                    .unwrap()
                    .contains("\"iss\":\"AS200:0\"")
        );
    }
}
