//! The PROXY protocol, versions 1 and 2, by which a load balancer says whose connection or datagram
//! it is.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// What the start of a connection's input, or of a datagram, holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Header {
    /// The input is too short to tell, or holds part of a header.
    Incomplete,
    /// A header that breaks the protocol.
    Invalid,
    /// The header's length, which is 0 if there is none, and the client if the header names one.
    Whole(usize, Option<IpAddr>),
}

/// Reads the header at the start of `input`, if there is one.
pub fn read(input: &[u8]) -> Header {
    if let Some(rest) = input.strip_prefix(SIGNATURE) {
        read_v2(rest)
    } else if input.starts_with(V1_PREFIX) {
        read_v1(input)
    } else if SIGNATURE.starts_with(input) || V1_PREFIX.starts_with(input) {
        Header::Incomplete
    } else {
        Header::Whole(0, None)
    }
}

/// Reads what follows the signature of a binary header.
fn read_v2(input: &[u8]) -> Header {
    let Some((&[command, protocol, high, low], rest)) = input.split_first_chunk() else {
        return Header::Incomplete;
    };
    let length = usize::from(u16::from_be_bytes([high, low]));
    let family = protocol >> 4;
    let transport = protocol & 15;
    if !matches!(command, LOCAL | PROXY)
        || family > AF_UNIX
        || transport > DGRAM
        || length > MAX_BINARY
    {
        return Header::Invalid;
    }
    let Some(addresses) = rest.get(..length) else {
        return Header::Incomplete;
    };
    let client = match (command, family, length) {
        (PROXY, AF_INET, 12..) => addresses
            .first_chunk()
            .map(|&octets| Ipv4Addr::from_octets(octets).into()),
        (PROXY, AF_INET6, 36..) => addresses
            .first_chunk()
            .map(|&octets| Ipv6Addr::from_octets(octets).into()),
        (PROXY, AF_INET | AF_INET6, _) => return Header::Invalid,
        // The proxy speaks for itself, as in a health check.
        _ => None,
    };
    Header::Whole(SIGNATURE.len() + 4 + length, client)
}

/// Reads a header that is a line of text.
fn read_v1(input: &[u8]) -> Header {
    let Some(end) = memchr::memchr(b'\n', &input[..input.len().min(MAX_TEXT)]) else {
        return if input.len() < MAX_TEXT {
            Header::Incomplete
        } else {
            Header::Invalid
        };
    };
    read_v1_line(&input[..=end]).unwrap_or(Header::Invalid)
}

/// Reads a whole line of version 1. Returns `None` if it is invalid.
fn read_v1_line(line: &[u8]) -> Option<Header> {
    let text = str::from_utf8(line.strip_suffix(b"\r\n")?).ok()?;
    let mut words = text.split(' ').skip(1);
    let is_ipv6 = match words.next()? {
        "UNKNOWN" => return Some(Header::Whole(line.len(), None)),
        "TCP4" => false,
        "TCP6" => true,
        _ => return None,
    };
    let client: IpAddr = words.next()?.parse().ok()?;
    let server: IpAddr = words.next()?.parse().ok()?;
    let _client_port: u16 = words.next()?.parse().ok()?;
    let _server_port: u16 = words.next()?.parse().ok()?;
    let is_valid =
        client.is_ipv6() == is_ipv6 && server.is_ipv6() == is_ipv6 && words.next().is_none();
    is_valid.then_some(Header::Whole(line.len(), Some(client)))
}

const V1_PREFIX: &[u8] = b"PROXY ";
/// The bytes that a header of version 2 starts with.
const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// The longest line that version 1 allows.
const MAX_TEXT: usize = 107;
/// The longest block of version 2 that is taken. It has room for the addresses and any usual TLVs.
const MAX_BINARY: usize = 4096;

// The commands, address families and last transport of version 2. A command's byte includes the
// version.
const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;
const AF_INET: u8 = 1;
const AF_INET6: u8 = 2;
const AF_UNIX: u8 = 3;
const DGRAM: u8 = 2;
