//! RFC 7541, and RFC 9113 §4.3: header compression as a client sees it.
//!
//! The decoder's own tests, in `io`, have the rest of the RFC's examples and random blocks.

use data_encoding::HEXLOWER;

use super::client::Client;
use super::server::*;
use super::wire::*;

/// A GET whose block has `before` and `after` around its own fields.
fn get_between(stream: u32, before: &[u8], after: &[u8]) -> Vec<u8> {
    headers(
        stream,
        END_STREAM,
        &[before, &request("GET", &[]), after].concat(),
    )
}

/// A field that enters the dynamic table, where it takes `size` bytes.
fn entry(size: usize) -> Vec<u8> {
    [&b"\x40\x01a"[..], &string(&vec![b'b'; size - 33])].concat()
}

#[test]
fn a_block_that_cannot_be_decoded_ends_the_connection() {
    let after = |bytes: &[u8]| [get_between(1, b"", bytes)];
    let before = |bytes: &[u8]| [get_between(1, bytes, b"")];
    let uses_entry = |stream| get_between(stream, b"", b"\xbe");
    let second_fails = "1: 302 end, GOAWAY COMPRESSION_ERROR, closed";
    #[rustfmt::skip]
    check(&start(""), &[
        ("§2.3.3 the last static index", &after(b"\xbd"), FOUND),
        ("§2.3.3 an index past both tables", &after(b"\xbe"), COMPRESSION_ERROR),
        ("§2.3.3 a name's index past both tables", &after(b"\x7e\x01b"), COMPRESSION_ERROR),
        ("§2.3.2 duplicate entries", &after(&[entry(40), entry(40), vec![0xbe, 0xbf]].concat()), FOUND),
        ("§3.2 an entry serves later blocks", &[get_between(1, b"", &entry(40)), uses_entry(3)], "1: 302 end, 3: 302 end"),
        ("§4.2 the largest size", &before(b"\x3f\xe1\x1f"), FOUND),
        ("§4.2 two size updates", &before(b"\x20\x3f\xe1\x1f"), FOUND),
        ("§4.2 a size update at the end", &after(b"\x20"), COMPRESSION_ERROR),
        ("§4.2 a size update between fields", &after(b"\x20\xbd"), COMPRESSION_ERROR),
        ("§4.3 a size that holds the entry", &[get_between(1, b"", &entry(40)), get_between(3, b"\x3f\x09", b"\xbe")], "1: 302 end, 3: 302 end"),
        ("§4.3 a smaller size evicts", &[get_between(1, b"", &entry(40)), get_between(3, b"\x3f\x08", b"\xbe")], second_fails),
        ("§4.4 a full table", &after(&[entry(4000), entry(96), vec![0xbf]].concat()), FOUND),
        ("§4.4 a new entry evicts", &after(&[entry(4000), entry(97), vec![0xbf]].concat()), COMPRESSION_ERROR),
        ("§4.4 too large an entry empties the table", &[get_between(1, b"", &[entry(40), entry(4097)].concat()), uses_entry(3)], second_fails),
        ("§4.4 the name of an entry that is evicted", &after(&[&entry(4096), &b"\x7e\x01c\xbe"[..]].concat()), FOUND),
        ("§5.1 too large an integer", &after(b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x7f"), COMPRESSION_ERROR),
        ("§5.1 too long an integer", &after(&[&[0x0f][..], &[0x80; 99], b"\0\0"].concat()), COMPRESSION_ERROR),
        ("§5.1 an integer cut short", &after(b"\xff\x80"), COMPRESSION_ERROR),
        ("§5.2 a string cut short", &after(b"\0\x01a\x02b"), COMPRESSION_ERROR),
        ("§5.2 a name without a value", &after(b"\0\x01a"), COMPRESSION_ERROR),
        ("§5.2 Huffman codes", &after(b"\0\x81\x1f\x81\x1f"), FOUND),
        ("§5.2 more than 7 bits of padding", &after(b"\0\x01a\x82\x1f\xff"), COMPRESSION_ERROR),
        ("§5.2 padding of zeros", &after(b"\0\x01a\x81\x18"), COMPRESSION_ERROR),
        ("§5.2 the EOS symbol", &after(b"\0\x01a\x85\x1f\xff\xff\xff\xff"), COMPRESSION_ERROR),
        ("§6.1 index 0", &after(b"\x80"), COMPRESSION_ERROR),
        ("§6.2.2 a field without indexing", &after(b"\0\x01a\x01b\xbe"), COMPRESSION_ERROR),
        ("§6.2.3 a field that is never indexed", &[get_between(1, b"", b"\x10\x01a\x01b"), uses_entry(3)], second_fails),
        ("§6.3 a size above the setting", &before(b"\x3f\xe2\x1f"), COMPRESSION_ERROR),
        ("§6.3 the client's setting is not ours", &[settings(&[(HEADER_TABLE_SIZE, 9999)]), get_between(1, b"\x3f\xe2\x1f", b"")], "ACK, GOAWAY COMPRESSION_ERROR, closed"),
        ("RFC 9113 §4.3 an error in trailers", &[post(1), headers(1, END_STREAM, b"\x80")], COMPRESSION_ERROR),
        ("RFC 9113 §4.3 an error behind a malformed field", &after(b"\0\x01A\x01b\x80"), COMPRESSION_ERROR),
        ("RFC 9113 §4.3 a malformed request's entry", &[get_between(1, b"\0\x01A\x01b", &entry(40)), uses_entry(3)], "1: PROTOCOL_ERROR, 3: 302 end"),
        ("RFC 9113 §4.3 an overlong head's entry", &[get_between(1, b"", &[entry(17_000), entry(40)].concat()), uses_entry(3)], "1: 431, 1: 43 bytes end, 3: 302 end"),
        ("RFC 9113 §5.1 a reset stream's entry", &[post_with(1, &[("A", "b")]), headers(1, END_STREAM, &entry(40)), uses_entry(3)], "1: PROTOCOL_ERROR, 3: 302 end"),
    ]);
}

#[test]
fn the_requests_of_rfc_7541_appendix_c_are_served() {
    let router = start("");
    let plain = [
        "828684410f7777772e6578616d706c652e636f6d",
        "828684be58086e6f2d6361636865",
        "828785bf400a637573746f6d2d6b65790c637573746f6d2d76616c7565",
    ];
    let huffman = [
        "828684418cf1e3c2e5f23a6ba0ab90f4ff",
        "828684be5886a8eb10649cbf",
        "828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf",
    ];
    for (section, blocks) in [("C.3", plain), ("C.4", huffman)] {
        let mut client = Client::new(&router);
        let mut locations = Vec::new();
        for (stream, block) in (1..).step_by(2).zip(blocks) {
            let block = HEXLOWER.decode(block.as_bytes()).unwrap();
            let events = client.exchange(&headers(stream, END_STREAM, &block));
            assert_eq!(events, format!("{stream}: 302 end"), "{section}");
            locations.push(client.fields["location"].clone());
        }
        let want = ["https://e/", "https://e/", "https://e/index.html"];
        assert_eq!(locations, want, "{section}");
    }
}

#[test]
fn another_encoders_table_stays_in_step_with_ours() {
    let router = start("");
    let mut client = Client::new(&router);
    let mut encoder = loona_hpack::Encoder::new();
    let mut random = fastrand::Rng::with_seed(7541);
    for stream in (1..1000).step_by(2) {
        let path = format!("/{}", "p".repeat(random.usize(..300)));
        let name = format!("x-{}", random.u8(..40));
        let value = "v".repeat(random.usize(..3) * 150);
        let fields = [METHOD, SCHEME, AUTHORITY, (":path", &path), (&name, &value)];
        let block = encoder.encode(fields.map(|(name, value)| (name.as_bytes(), value.as_bytes())));
        let events = client.exchange(&headers(stream, END_STREAM, &block));
        assert_eq!(events, format!("{stream}: 302 end"));
        assert_eq!(client.fields["location"], format!("https://e{path}"));
    }
}

#[test]
fn a_smaller_table_is_confirmed_in_the_next_block() {
    let router = start("");
    let table = |size| settings(&[(HEADER_TABLE_SIZE, size)]);
    let expect = post_with(1, &[("expect", "100-continue")]);
    for (frames, smallest, want) in [
        ([table(100), get(1)].concat(), 100, "ACK, 1: 302 end"),
        (
            [table(0), table(4096), get(1)].concat(),
            0,
            "ACK, ACK, 1: 302 end",
        ),
        ([table(0), expect].concat(), 0, "ACK, 1: 100"),
    ] {
        let mut client = Client::new(&router);
        client.decoder.set_max_allowed_table_size(smallest);
        assert_eq!(client.exchange(&frames), want);
        assert_eq!(client.block[0] & 0xe0, 0x20, "§4.2: {want}");
    }
}
