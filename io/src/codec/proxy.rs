//! The PROXY protocol, versions 1 and 2, by which a load balancer says whose connection or datagram it is.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// What input starts with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Header {
    /// Too little to tell, or part of a header.
    Incomplete,
    /// A header that breaks the protocol.
    Invalid,
    /// So many bytes of header, which is 0 for none, and the client if it names one.
    Whole(usize, Option<IpAddr>),
}

/// Reads the header at the start of `input`, if there is one.
pub fn read(input: &[u8]) -> Header {
    match (input.strip_prefix(SIGNATURE), input.starts_with(b"PROXY ")) {
        (Some(rest), _) => binary(rest),
        (_, true) => text(input),
        _ if SIGNATURE.starts_with(input) || b"PROXY ".starts_with(input) => Header::Incomplete,
        _ => Header::Whole(0, None),
    }
}

fn binary(input: &[u8]) -> Header {
    let Some((&[command, family, high, low], rest)) = input.split_first_chunk() else {
        return Header::Incomplete;
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    if !matches!(command, 0x20 | 0x21) || family >> 4 > 3 || family & 15 > 2 || length > MAX_BINARY
    {
        return Header::Invalid;
    }
    let Some(addresses) = rest.get(..length) else {
        return Header::Incomplete;
    };
    let client = match (command, family >> 4, length) {
        (0x21, 1, 12..) => addresses
            .first_chunk()
            .map(|&octets| Ipv4Addr::from_octets(octets).into()),
        (0x21, 2, 36..) => addresses
            .first_chunk()
            .map(|&octets| Ipv6Addr::from_octets(octets).into()),
        (0x21, 1 | 2, _) => return Header::Invalid,
        // The proxy speaks for itself, as in a health check.
        _ => None,
    };
    Header::Whole(SIGNATURE.len() + 4 + length, client)
}

fn text(input: &[u8]) -> Header {
    let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(MAX_TEXT)]) else {
        return if input.len() < MAX_TEXT {
            Header::Incomplete
        } else {
            Header::Invalid
        };
    };
    let client = || {
        let mut words = str::from_utf8(input[..end].strip_suffix(b"\r")?)
            .ok()?
            .split(' ')
            .skip(1);
        let ipv6 = match words.next()? {
            "UNKNOWN" => return Some(None),
            kind => ["TCP4", "TCP6"].iter().position(|it| *it == kind)? == 1,
        };
        let mut address = || {
            words
                .next()?
                .parse()
                .ok()
                .filter(|address: &IpAddr| address.is_ipv6() == ipv6)
        };
        let (client, _) = (address()?, address()?);
        words
            .map(|port| port.parse::<u16>().is_ok())
            .eq([true; 2])
            .then_some(Some(client))
    };
    client().map_or(Header::Invalid, |client| Header::Whole(end + 1, client))
}

const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const MAX_TEXT: usize = 107;
/// Room for the addresses and any usual TLVs.
const MAX_BINARY: usize = 4096;
