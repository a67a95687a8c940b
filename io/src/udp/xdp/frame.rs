//! Reading a UDP datagram from an Ethernet frame, and writing the reply in its place.
//!
//! This does the checks that the kernel would have done.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::Range;

/// A datagram that has passed the checks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Datagram {
    /// Its source.
    pub peer: SocketAddr,
    /// Its destination.
    pub local: SocketAddr,
    /// Where its payload is in the frame.
    pub payload: Range<usize>,
}

/// What the IP header says.
struct Packet<'a> {
    source: IpAddr,
    destination: IpAddr,
    /// The two addresses as they stand in the header.
    addresses: &'a [u8],
    /// Where the IP payload is in the frame.
    contents: Range<usize>,
}

impl Datagram {
    /// Reads `frame`. It is refused unless it holds one whole UDP datagram, with no IP options,
    /// with right lengths and checksums, and from a source that can be replied to.
    #[inline]
    pub fn read(frame: &[u8]) -> Option<Self> {
        let packet = match word(frame.first_chunk::<ETHERNET>()?, 12) {
            IPV4 => read_ipv4(frame)?,
            IPV6 => read_ipv6(frame)?,
            _ => return None,
        };
        let contents = frame.get(packet.contents.clone())?;
        let header = contents.first_chunk::<UDP>()?;
        let length = usize::from(word(header, 4));
        let datagram = contents.get(..length).filter(|_| length >= UDP)?;

        let pseudo_header = sum_pseudo_header(packet.addresses, length);
        let is_intact = match u16::from_ne_bytes([header[6], header[7]]) {
            // RFC 768 lets a sender leave the checksum out, and RFC 8200 §8.1 does not.
            0 => packet.source.is_ipv4(),
            // A sender on this host, as behind a veth pair, leaves the rest of the sum to a network
            // card that the frame never meets.
            stated if stated == fold(pseudo_header) => true,
            _ => fold(pseudo_header + sum(datagram)) == u16::MAX,
        };
        let peer = SocketAddr::new(packet.source, word(header, 0));
        let can_reply = peer.port() != 0 && packet.source != packet.destination;
        let start = packet.contents.start;
        (is_intact && can_reply).then(|| Self {
            peer,
            local: SocketAddr::new(packet.destination, word(header, 2)),
            payload: start + UDP..start + length,
        })
    }

    /// Returns the most bytes that a reply may have in a frame of `room` bytes, under this MTU.
    #[inline]
    pub fn reply_room(&self, room: usize, mtu: usize) -> usize {
        room.min(ETHERNET + mtu).saturating_sub(self.payload.start)
    }

    /// Turns `frame`, which this was read from, into the reply with `payload`. Returns its length.
    /// The frame must have [room](Self::reply_room), and 60 bytes at least.
    #[inline]
    pub fn write_reply(&self, frame: &mut [u8], payload: &[u8]) -> usize {
        let end = self.payload.start + payload.len();
        frame[self.payload.start..end].copy_from_slice(payload);
        let (ethernet, packet) = frame[..end].split_at_mut(ETHERNET);
        // The reply goes to the neighbour that brought the query.
        swap_halves(&mut ethernet[..12]);

        let (ip, datagram) = packet.split_at_mut(self.payload.start - UDP - ETHERNET);
        let length = datagram.len();
        let addresses = if self.local.is_ipv4() {
            write_ipv4(ip, length)
        } else {
            write_ipv6(ip, length)
        };
        swap_halves(&mut datagram[..4]);
        datagram[4..6].copy_from_slice(&(length as u16).to_be_bytes());
        datagram[6..8].fill(0);
        let checksum = match !fold(sum_pseudo_header(addresses, length) + sum(datagram)) {
            // RFC 768: zero would mean that there is no checksum.
            0 => u16::MAX,
            checksum => checksum,
        };
        datagram[6..8].copy_from_slice(&checksum.to_ne_bytes());

        if end < SHORTEST_FRAME {
            frame[end..SHORTEST_FRAME].fill(0);
        }
        end.max(SHORTEST_FRAME)
    }
}

#[inline]
fn read_ipv4(frame: &[u8]) -> Option<Packet<'_>> {
    let header = frame[ETHERNET..].first_chunk::<20>()?;
    let source = Ipv4Addr::from_octets(*header[12..].first_chunk()?);
    let is_plain = header[0] == IPV4_WITHOUT_OPTIONS
        && word(header, 6) & FRAGMENT_BITS == 0
        && header[9] == PROTOCOL_UDP;
    // RFC 1812 §5.3.7. A loopback source would also escape the limits on rates.
    let is_martian = matches!(source.octets()[0], 0 | 127 | 224..=239) || source.is_broadcast();
    (is_plain && !is_martian && fold(sum(header)) == u16::MAX).then_some(Packet {
        source: source.into(),
        destination: Ipv4Addr::from_octets(*header.last_chunk()?).into(),
        addresses: &header[12..],
        contents: ETHERNET + header.len()..ETHERNET + usize::from(word(header, 2)),
    })
}

#[inline]
fn read_ipv6(frame: &[u8]) -> Option<Packet<'_>> {
    let header = frame[ETHERNET..].first_chunk::<40>()?;
    let source = Ipv6Addr::from_octets(*header[8..].first_chunk()?);
    let is_plain = header[0] >> 4 == 6 && header[6] == PROTOCOL_UDP;
    // `to_ipv4` also takes `::` and `::1`.
    let is_martian = source.is_multicast() || source.to_ipv4().is_some();
    let start = ETHERNET + header.len();
    (is_plain && !is_martian).then_some(Packet {
        source: source.into(),
        destination: Ipv6Addr::from_octets(*header.last_chunk()?).into(),
        addresses: &header[8..],
        contents: start..start + usize::from(word(header, 4)),
    })
}

/// Turns the header round for a datagram of `length` bytes, and returns its addresses.
#[inline]
fn write_ipv4(header: &mut [u8], length: usize) -> &[u8] {
    let [high, low] = ((header.len() + length) as u16).to_be_bytes();
    // RFC 6864 §4.1: a packet that must not be fragmented needs no ID.
    let fields = [
        IPV4_WITHOUT_OPTIONS,
        0,
        high,
        low,
        0,
        0,
        DONT_FRAGMENT,
        0,
        HOP_LIMIT,
        PROTOCOL_UDP,
        0,
        0,
    ];
    header[..12].copy_from_slice(&fields);
    swap_halves(&mut header[12..20]);
    let checksum = !fold(sum(&header[..20]));
    header[10..12].copy_from_slice(&checksum.to_ne_bytes());
    &header[12..20]
}

/// Turns the header round for a datagram of `length` bytes, and returns its addresses.
#[inline]
fn write_ipv6(header: &mut [u8], length: usize) -> &[u8] {
    let [high, low] = (length as u16).to_be_bytes();
    header[..8].copy_from_slice(&[6 << 4, 0, 0, 0, high, low, PROTOCOL_UDP, HOP_LIMIT]);
    swap_halves(&mut header[8..40]);
    &header[8..40]
}

#[inline]
fn swap_halves(bytes: &mut [u8]) {
    let (first, second) = bytes.split_at_mut(bytes.len() / 2);
    first.swap_with_slice(second);
}

#[inline]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

#[inline]
fn sum_pseudo_header(addresses: &[u8], length: usize) -> u64 {
    sum(addresses) + u64::from(u16::from(PROTOCOL_UDP).to_be()) + u64::from((length as u16).to_be())
}

/// Adds `bytes` up in words of any width and in this machine's order, which RFC 1071 §2 allows.
#[inline]
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = match *rest {
        [first] => [first, 0, 0, 0],
        [first, second] => [first, second, 0, 0],
        [first, second, third] => [first, second, third, 0],
        _ => [0; 4],
    };
    let value = |word: &[u8; 4]| u64::from(u32::from_ne_bytes(*word));
    words.iter().map(value).sum::<u64>() + value(&last)
}

/// Adds the carries of a sum back in, until it has 16 bits.
#[inline]
fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    let (quarter, carry) = (half as u16).overflowing_add((half >> 16) as u16);
    quarter + u16::from(carry)
}

/// The length of an Ethernet header.
pub(super) const ETHERNET: usize = 14;
/// The length of a UDP header.
pub(super) const UDP: usize = 8;
pub(super) const IPV4: u16 = 0x0800;
pub(super) const IPV6: u16 = 0x86dd;
pub(super) const IPV4_WITHOUT_OPTIONS: u8 = 0x45;
/// The flag for more fragments, and the fragment's offset.
pub(super) const FRAGMENT_BITS: u16 = 0x3fff;
pub(super) const PROTOCOL_UDP: u8 = 17;
const DONT_FRAGMENT: u8 = 0x40;
/// The hop limit of replies, which is Linux's default.
const HOP_LIMIT: u8 = 64;
/// Not every network card pads a shorter frame.
const SHORTEST_FRAME: usize = 60;
