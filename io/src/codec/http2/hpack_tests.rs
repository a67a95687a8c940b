//! Our HPACK against the examples of RFC 7541 (Appendix C), and against independent crates.

use data_encoding::HEXLOWER;
use loona_hpack::encoder::encode_integer;
use proptest::collection::vec;
use proptest::prelude::*;

use super::hpack::{self, Decoder};
use super::huffman;

type Fields = Vec<(Vec<u8>, Vec<u8>)>;

fn decode(decoder: &mut Decoder, block: &[u8]) -> Option<Fields> {
    let mut fields = Fields::new();
    decoder.decode(block, &mut Vec::new(), |name, value| {
        fields.push((name.into(), value.into()));
    })?;
    Some(fields)
}

/// Decodes one connection's blocks. Each is given in hex, with its fields as lines.
fn check_examples(section: &str, examples: &[(&str, &str)]) {
    let mut decoder = Decoder::default();
    for (hex, want) in examples {
        let fields = decode(&mut decoder, &HEXLOWER.decode(hex.as_bytes()).unwrap());
        let lines: Vec<_> = fields
            .expect(section)
            .iter()
            .map(|(name, value)| format!("{}: {}", name.escape_ascii(), value.escape_ascii()))
            .collect();
        assert_eq!(lines.join("\n"), *want, "{section}");
    }
}

#[test]
fn the_fields_of_appendix_c_2() {
    let custom = "custom-key: custom-header";
    #[rustfmt::skip]
    check_examples("C.2", &[
        ("400a637573746f6d2d6b65790d637573746f6d2d686561646572", custom),
        ("040c2f73616d706c652f70617468", ":path: /sample/path"),
        ("100870617373776f726406736563726574", "password: secret"),
        ("82", ":method: GET"),
        // Only the first has entered the table.
        ("be", custom),
    ]);
}

#[test]
fn the_requests_of_appendix_c_3_and_c_4() {
    let first = ":method: GET\n:scheme: http\n:path: /\n:authority: www.example.com";
    let second = &format!("{first}\ncache-control: no-cache");
    let third = ":method: GET\n:scheme: https\n:path: /index.html\n:authority: www.example.com\n\
                 custom-key: custom-value";
    #[rustfmt::skip]
    check_examples("C.3", &[
        ("828684410f7777772e6578616d706c652e636f6d", first),
        ("828684be58086e6f2d6361636865", second),
        ("828785bf400a637573746f6d2d6b65790c637573746f6d2d76616c7565", third),
    ]);
    #[rustfmt::skip]
    check_examples("C.4", &[
        ("828684418cf1e3c2e5f23a6ba0ab90f4ff", first),
        ("828684be5886a8eb10649cbf", second),
        ("828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf", third),
    ]);
}

#[test]
fn the_responses_of_appendix_c_5_and_c_6() {
    let response = |status, second| {
        format!(
            ":status: {status}\ncache-control: private\ndate: Mon, 21 Oct 2013 20:13:{second} GMT\n\
             location: https://www.example.com"
        )
    };
    let first = &response(302, 21);
    let second = &response(307, 21);
    let third = &(response(200, 22)
        + "\ncontent-encoding: gzip\nset-cookie: foo=ASDJKHQKBZXOQWEOPIUAXQWEOIU; max-age=3600; version=1");
    // The examples have a table of 256 bytes.
    let size_update = ("3fe101", "");
    #[rustfmt::skip]
    check_examples("C.5", &[
        size_update,
        ("4803333032580770726976617465611d4d6f6e2c203231204f637420323031332032303a31333a323120474d54\
          6e1768747470733a2f2f7777772e6578616d706c652e636f6d", first),
        ("4803333037c1c0bf", second),
        ("88c1611d4d6f6e2c203231204f637420323031332032303a31333a323220474d54c05a04677a69707738666f6f\
          3d4153444a4b48514b425a584f5157454f50495541585157454f49553b206d61782d6167653d333630303b2076\
          657273696f6e3d31", third),
    ]);
    #[rustfmt::skip]
    check_examples("C.6", &[
        size_update,
        ("488264025885aec3771a4b6196d07abe941054d444a8200595040b8166e082a62d1bff6e919d29ad171863c78f\
          0b97c8e9ae82ae43d3", first),
        ("4883640effc1c0bf", second),
        ("88c16196d07abe941054d444a8200595040b8166e084a62d1bffc05a839bd9ab77ad94e7821dd7f2e6c7b335df\
          dfcd5b3960d5af27087f3672c1ab270fb5291f9587316065c003ed4ee5b1063d5007", third),
    ]);
}

#[test]
fn the_static_table_is_the_oracles() {
    for index in 0..=62 {
        let block = [0x80 | index];
        let want = loona_hpack::Decoder::new().decode(&block).ok();
        assert_eq!(decode(&mut Decoder::default(), &block), want, "{index}");
    }
}

#[test]
fn every_pair_of_bytes_comes_back_from_its_huffman_codes() {
    for pair in (0..=u16::MAX).map(u16::to_be_bytes) {
        let mut decoded = Vec::new();
        huffman::decode(&huffman_coded(&pair), &mut decoded).unwrap();
        assert_eq!(decoded, pair);
    }
}

fn huffman_coded(text: &[u8]) -> Vec<u8> {
    let mut coded = Vec::new();
    httlib_huffman::encode(text, &mut coded).unwrap();
    coded
}

/// An integer with a prefix of `bits`, behind the bits of `pattern`.
fn integer(pattern: u8, bits: u8, value: usize) -> Vec<u8> {
    let mut bytes = encode_integer(value, bits);
    bytes[0] |= pattern;
    bytes
}

fn string() -> impl Strategy<Value = Vec<u8>> {
    let plain =
        vec(any::<u8>(), 0..400).prop_map(|text| [integer(0, 7, text.len()), text].concat());
    let coded = vec(any::<u8>(), 0..9).prop_map(|text| {
        let coded = huffman_coded(&text);
        [integer(0x80, 7, coded.len()), coded].concat()
    });
    // The oracle is slow at Huffman codes.
    prop_oneof![9 => plain, 1 => coded]
}

/// A field in any representation. A few name an entry that may not be there.
fn field() -> impl Strategy<Value = Vec<u8>> {
    let index = || prop_oneof![20 => 1..64usize, 1 => 62..75usize];
    let kind = || prop::sample::select(vec![(0x40, 6), (0x40, 6), (0, 4), (0x10, 4)]);
    prop_oneof![
        index().prop_map(|index| integer(0x80, 7, index)),
        (kind(), index(), string()).prop_map(|((pattern, bits), name, value)| [
            integer(pattern, bits, name),
            value
        ]
        .concat()),
        (kind(), string(), string()).prop_map(|((pattern, _), name, value)| [
            vec![pattern],
            name,
            value
        ]
        .concat()),
    ]
}

fn block() -> impl Strategy<Value = Vec<u8>> {
    let size = prop::option::weighted(0.2, 0..4200usize);
    (size, vec(field(), 1..12)).prop_map(|(size, fields)| {
        let update = size.map(|size| integer(0x20, 5, size));
        [update.unwrap_or_default(), fields.concat()].concat()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_blocks_of_a_connection_decode_as_the_oracle_has_them(blocks in vec(block(), 1..12)) {
        let mut ours = Decoder::default();
        let mut oracle = loona_hpack::Decoder::new();
        oracle.set_max_allowed_table_size(4096);
        for block in blocks {
            let want = oracle.decode(&block).ok();
            prop_assert_eq!(&decode(&mut ours, &block), &want);
            if want.is_none() {
                return Ok(());
            }
        }
        // The two tables have the same entries, and end at the same place.
        for index in 62..192 {
            let block = integer(0x80, 7, index);
            prop_assert_eq!(decode(&mut ours, &block), oracle.decode(&block).ok());
        }
    }

    #[test]
    fn any_bytes_are_huffman_codes_only_if_the_oracle_says_so(
        bytes in vec(prop_oneof![any::<u8>(), Just(0xff)], 0..8),
    ) {
        let mut decoded = Vec::new();
        let ours = huffman::decode(&bytes, &mut decoded).map(|()| decoded);
        prop_assert_eq!(ours, loona_hpack::huffman::HuffmanDecoder::new().decode(&bytes).ok());
    }

    #[test]
    fn the_oracle_decodes_what_we_encode(
        name in "[a-zA-Z-]{1,200}",
        length in prop_oneof![120..135usize, 250..260usize, 16_505..16_515usize, 0..999usize],
        byte: u8,
    ) {
        let value = vec![byte; length];
        let mut block = Vec::new();
        hpack::encode(name.as_bytes(), &value, &mut block);
        let fields = loona_hpack::Decoder::new().decode(&block).unwrap();
        prop_assert_eq!(fields, [(name.to_lowercase().into_bytes(), value)]);
    }
}
