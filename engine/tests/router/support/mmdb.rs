//! Writing a database in MaxMind's format.

use std::collections::HashMap;

use ipnet::IpNet;
use serde_json::{Value, json};

#[derive(Clone, Copy)]
enum Record {
    Empty,
    Node(usize),
    Data(usize),
}

/// Where networks nest, the longer prefix wins.
pub fn database(mut networks: Vec<(IpNet, Value)>) -> Vec<u8> {
    networks.sort_by_key(|(prefix, _)| prefix.prefix_len());
    let (mut nodes, mut data, mut offsets) = (vec![[Record::Empty; 2]], Vec::new(), HashMap::new());
    for (prefix, value) in networks {
        let (bits, length) = match prefix {
            IpNet::V4(net) => (net.addr().to_bits().into(), net.prefix_len() + 96),
            IpNet::V6(net) => (net.addr().to_bits(), net.prefix_len()),
        };
        let (side, mut at) = (|depth: u8| (bits >> (127 - depth)) as usize & 1, 0);
        for depth in 0..length - 1 {
            at = match nodes[at][side(depth)] {
                Record::Node(next) => next,
                leaf => {
                    nodes[at][side(depth)] = Record::Node(nodes.len());
                    nodes.push([leaf; 2]);
                    nodes.len() - 1
                }
            };
        }
        let offset = offsets
            .entry(value.to_string())
            .or_insert_with(|| (data.len(), encode(&value, "", &mut data)).0);
        nodes[at][side(length - 1)] = Record::Data(*offset);
    }
    let number = |record: &Record| match *record {
        Record::Empty => nodes.len(),
        Record::Node(at) => at,
        Record::Data(offset) => nodes.len() + 16 + offset,
    } as u32;
    let mut file: Vec<_> = nodes
        .iter()
        .flatten()
        .flat_map(|record| number(record).to_be_bytes())
        .collect();
    file.extend([&[0; 16][..], &data, b"\xab\xcd\xefMaxMind.com"].concat());
    let metadata = json!({
        "binary_format_major_version": 2, "binary_format_minor_version": 0, "build_epoch": 1, "database_type": "Test",
        "description": {"en": "test"}, "ip_version": 6, "languages": ["en"], "node_count": nodes.len(), "record_size": 32,
    });
    encode(&metadata, "", &mut file);
    file
}

fn encode(value: &Value, key: &str, out: &mut Vec<u8>) {
    match value {
        Value::String(text) => out.extend([0x40 | text.len() as u8].iter().chain(text.as_bytes())),
        Value::Object(members) => {
            out.push(0xe0 | members.len() as u8);
            for (key, member) in members {
                encode(&key.as_str().into(), "", out);
                encode(member, key, out);
            }
        }
        Value::Array(elements) => {
            out.extend([elements.len() as u8, 4]);
            elements.iter().for_each(|element| encode(element, "", out));
        }
        _ => match value.as_u64() {
            None => out.extend(
                [0x68]
                    .iter()
                    .chain(&value.as_f64().unwrap_or_default().to_be_bytes()),
            ),
            Some(number) if key == "build_epoch" => out.extend([1, 2, number as u8]),
            Some(number) if key.ends_with("version") || key == "record_size" => {
                out.extend([0xa1, number as u8])
            }
            Some(number) => out.extend([0xc4].iter().chain(&(number as u32).to_be_bytes())),
        },
    }
}
