//! IP addresses as text, read and written at a fraction of the standard library's cost.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

/// Reads an IP address. It accepts exactly what [`IpAddr`]'s `FromStr` does.
#[inline]
pub fn parse_address(text: &[u8]) -> Option<IpAddr> {
    match dotted_quad(text) {
        Some(address) => Some(address.into()),
        None => parse_ipv6(text).map(IpAddr::V6),
    }
}

/// Appends `address` as its `Display` would.
#[inline]
pub(crate) fn write(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => write_ipv4(out, address),
        IpAddr::V6(address) => write_ipv6(out, address),
    }
}

/// Appends an octet or a prefix length.
#[inline]
pub(crate) fn write_decimal(out: &mut Vec<u8>, number: u8) {
    let [digits @ .., length] = DECIMALS[usize::from(number)];
    // To append a fixed length and cut it is quicker than a call to copy.
    let end = out.len() + usize::from(length);
    out.extend_from_slice(&digits);
    out.truncate(end);
}

#[inline]
fn dotted_quad(text: &[u8]) -> Option<Ipv4Addr> {
    let digit = |byte: u8| u32::from(byte - b'0');
    let mut bits = 0;
    let mut rest = text;
    for index in 0..4 {
        if index > 0 {
            rest = rest.strip_prefix(b".")?;
        }
        let (octet, length) = match *rest {
            [a @ b'1'..=b'2', b @ b'0'..=b'9', c @ b'0'..=b'9', ..] => {
                (100 * digit(a) + 10 * digit(b) + digit(c), 3)
            }
            [a @ b'1'..=b'9', b @ b'0'..=b'9', ..] => (10 * digit(a) + digit(b), 2),
            [a @ b'0'..=b'9', ..] => (digit(a), 1),
            _ => return None,
        };
        bits = bits << 8 | u32::from(u8::try_from(octet).ok()?);
        rest = &rest[length..];
    }
    rest.is_empty().then_some(Ipv4Addr::from_bits(bits))
}

/// Reads the forms of RFC 4291 §2.2.
fn parse_ipv6(text: &[u8]) -> Option<Ipv6Addr> {
    let mut groups = [0; 8];
    let mut count = 0;
    // The number of groups before `::`.
    let mut gap = None;
    let mut rest = text;
    if let Some(after) = rest.strip_prefix(b"::") {
        gap = Some(0);
        rest = after;
    }
    while !rest.is_empty() {
        let (group, after) = hex_group(rest)?;
        *groups.get_mut(count)? = group;
        count += 1;
        rest = match after {
            [] => break,
            [b':', b':', after @ ..] if gap.is_none() => {
                gap = Some(count);
                after
            }
            [b':', _, ..] => &after[1..],
            // The form that ends in an IPv4 address is rare.
            [b'.', ..] => return str::from_utf8(text).ok()?.parse().ok(),
            _ => return None,
        };
    }
    match gap {
        None if count == 8 => {}
        Some(gap) if count < 8 => {
            for at in (gap..count).rev() {
                groups.swap(at, at + 8 - count);
            }
        }
        _ => return None,
    }
    Some(groups.into())
}

/// Reads one to four hexadecimal digits, and returns their value and what follows them.
#[inline]
fn hex_group(text: &[u8]) -> Option<(u16, &[u8])> {
    let mut group = 0;
    let mut length = 0;
    while length < 4
        && let Some(digit) = text.get(length).and_then(|&it| char::from(it).to_digit(16))
    {
        group = group << 4 | digit as u16;
        length += 1;
    }
    (length > 0).then(|| (group, &text[length..]))
}

fn write_ipv4(out: &mut Vec<u8>, address: Ipv4Addr) {
    let mut text = [b'.'; 16];
    let mut end = 0;
    for octet in address.octets() {
        let [digits @ .., length] = DECIMALS[usize::from(octet)];
        text[end..end + 3].copy_from_slice(&digits);
        end += usize::from(length & 3) + 1;
    }
    let start = out.len();
    out.extend_from_slice(&text);
    out.truncate(start + end - 1);
}

/// Writes the form of RFC 5952.
fn write_ipv6(out: &mut Vec<u8>, address: Ipv6Addr) {
    if let Some(mapped) = address.to_ipv4_mapped() {
        out.extend_from_slice(b"::ffff:");
        return write_ipv4(out, mapped);
    }
    let groups = address.segments();
    let zeros = longest_zeros(&groups);
    if zeros.len() < 2 {
        return write_groups(out, &groups);
    }
    write_groups(out, &groups[..zeros.start]);
    out.extend_from_slice(b"::");
    write_groups(out, &groups[zeros.end..]);
}

/// The first of the longest runs of zeros.
fn longest_zeros(groups: &[u16; 8]) -> Range<usize> {
    let mut longest = 0..0;
    let mut start = 0;
    for (at, &group) in groups.iter().enumerate() {
        if group != 0 {
            start = at + 1;
        } else if at + 1 - start > longest.len() {
            longest = start..at + 1;
        }
    }
    longest
}

fn write_groups(out: &mut Vec<u8>, groups: &[u16]) {
    for (at, &group) in groups.iter().enumerate() {
        if at > 0 {
            out.push(b':');
        }
        let zeros = (group | 1).leading_zeros() as usize / 4;
        let digits = [12, 8, 4, 0]
            .map(|shift| b"0123456789abcdef"[usize::from(group << (4 * zeros) >> shift & 15)]);
        out.extend_from_slice(&digits);
        out.truncate(out.len() - zeros);
    }
}

/// For each number, its digits with dots after them, and then how many digits it has.
const DECIMALS: [[u8; 4]; 256] = {
    let mut table = [[0; 4]; 256];
    let mut at = 0;
    while at < 256 {
        let number = at as u8;
        let tens = b'0' + number / 10 % 10;
        let ones = b'0' + number % 10;
        table[at] = match number {
            0..10 => [ones, b'.', b'.', 1],
            10..100 => [tens, ones, b'.', 2],
            _ => [b'0' + number / 100, tens, ones, 3],
        };
        at += 1;
    }
    table
};

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_read_alike(text: &str) {
        assert_eq!(parse_address(text.as_bytes()), text.parse().ok(), "{text}");
    }

    #[test]
    fn a_dotted_quad_is_read_as_the_standard_library_reads_it() {
        let octets = [
            "", "0", "00", "01", "9", "10", "99", "100", "255", "256", "300", "1000", "1a", "1.1",
            "1:80",
        ];
        for octet in octets {
            assert_read_alike(&format!("{octet}.2.3.4"));
            assert_read_alike(&format!("1.{octet}.3.4"));
            assert_read_alike(&format!("1.2.3.{octet}"));
            assert_read_alike(&format!("1.2.{octet}"));
        }
    }

    #[test]
    fn ipv6_is_read_as_the_standard_library_reads_it() {
        let odd = [
            "", "0", "00000", "aBcD", "12345", "g", "+1", " ", "é", "1.2.3.4", "1%2",
        ];
        for count in 1..=10 {
            for empty in 0..1 << count {
                let mut groups: Vec<_> = (0..count)
                    .map(|at| {
                        if empty >> at & 1 == 1 {
                            ""
                        } else {
                            &"123456789a"[at..=at]
                        }
                    })
                    .collect();
                for at in 0..count {
                    let usual = groups[at];
                    for group in odd.into_iter().chain([usual]) {
                        groups[at] = group;
                        assert_read_alike(&groups.join(":"));
                    }
                }
            }
        }
    }

    #[test]
    fn an_address_is_written_as_the_standard_library_writes_it() {
        let mut addresses = Vec::new();
        for number in 0..=u8::MAX {
            addresses.push(IpAddr::from([number; 4]));
            addresses.push(IpAddr::from([number, 7, !number, 42]));
            for group in [1, 0x2b, 0xc0d, 0x1000, 0xffff] {
                let groups: [u16; 8] =
                    std::array::from_fn(|at| group * u16::from(number >> at & 1));
                addresses.push(groups.into());
            }
        }
        for address in addresses {
            let mut out = b"x".to_vec();
            write(&mut out, address);
            assert_eq!(String::from_utf8(out).unwrap(), format!("x{address}"));
        }
    }
}
