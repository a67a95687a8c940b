//! This module writes a resolver's DNS query, and checks the reply.

use std::fmt::Write;
use std::net::IpAddr;

use hickory_proto::op::{Message, MessageType, ResponseCode};
use hickory_proto::rr::rdata::opt::{EdnsCode, EdnsOption};
use hickory_proto::rr::{DNSClass, Name, RData, RecordType};

use super::WrongAnswer;
use crate::options::QueryType;
use crate::workload::Request;

pub fn write(request: &Request<'_>, id: u16, kind: QueryType, out: &mut Vec<u8>) {
    out.extend_from_slice([id, 0, 1, 0, 0, 1].map(u16::to_be_bytes).as_flattened());
    for label in request.name().split('.').chain([""]) {
        out.push(label.len() as u8);
        out.extend_from_slice(label.as_bytes());
    }
    out.extend_from_slice(
        [record_type(kind).into(), 1]
            .map(u16::to_be_bytes)
            .as_flattened(),
    );
    // These bytes are an OPT record that offers 1232 bytes, up to the low byte of its length.
    out.extend_from_slice(&[0, 0, 41, 4, 208, 0, 0, 0, 0, 0]);
    let Some(client) = request.client else {
        return out.push(0);
    };
    let source = client.subnet.prefix_len();
    let octets = source.div_ceil(8);
    out.extend_from_slice(&[
        8 + octets,
        0,
        8,
        0,
        4 + octets,
        0,
        if client.subnet.addr().is_ipv4() { 1 } else { 2 },
        source,
        0,
    ]);
    match client.subnet.addr() {
        IpAddr::V4(address) => out.extend_from_slice(&address.octets()[..octets.into()]),
        IpAddr::V6(address) => out.extend_from_slice(&address.octets()[..octets.into()]),
    }
}

/// Appends the answer's addresses, or its alias, to `targets`.
pub fn check(
    request: &Request<'_>,
    kind: QueryType,
    reply: &[u8],
    targets: &mut String,
) -> Result<(), WrongAnswer> {
    let message = Message::from_vec(reply).map_err(|_| "not a DNS message")?;
    if message.metadata.message_type != MessageType::Response {
        return Err("not a response".into());
    }
    if message.metadata.response_code != ResponseCode::NoError {
        return Err(format!("RCODE {:?}", message.metadata.response_code)
            .to_uppercase()
            .into());
    }
    if message.metadata.truncation {
        return Err("truncated".into());
    }
    let is_asked = |name: &Name| {
        let mut labels = request.name().split('.');
        name.iter().all(|label| {
            labels
                .next()
                .is_some_and(|own| own.as_bytes().eq_ignore_ascii_case(label))
        }) && labels.next().is_none()
    };
    match &message.queries[..] {
        [query]
            if is_asked(query.name())
                && (query.query_type(), query.query_class())
                    == (record_type(kind), DNSClass::IN) => {}
        _ => return Err("the question is not the one that was asked".into()),
    }
    let echoed = match message
        .edns
        .as_ref()
        .and_then(|edns| edns.option(EdnsCode::Subnet))
    {
        Some(EdnsOption::Subnet(subnet)) => Some((subnet.addr(), subnet.source_prefix())),
        _ => None,
    };
    if echoed
        != request
            .client
            .map(|client| (client.subnet.addr(), client.subnet.prefix_len()))
    {
        return Err("the client subnet is not echoed".into());
    }
    for record in message
        .answers
        .iter()
        .filter(|record| is_asked(&record.name))
    {
        match (&record.data, kind) {
            (RData::A(_), QueryType::A) | (RData::AAAA(_), QueryType::Aaaa) => {
                _ = write!(targets, "{} ", record.data)
            }
            (RData::CNAME(alias), _) if !alias.is_root() => {
                for label in alias.iter() {
                    targets.extend(
                        label
                            .escape_ascii()
                            .map(|byte| char::from(byte.to_ascii_lowercase())),
                    );
                    targets.push('.');
                }
                targets.pop();
                targets.push(' ');
            }
            _ => {}
        }
    }
    targets
        .pop()
        .map(drop)
        .ok_or("no address or alias in the answer".into())
}

fn record_type(kind: QueryType) -> RecordType {
    match kind {
        QueryType::A => RecordType::A,
        QueryType::Aaaa => RecordType::AAAA,
    }
}
