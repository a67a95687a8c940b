//! Reading which key exchanges a ClientHello offers (RFC 8446 §4.1.2).
//!
//! rustls does not tell for which groups a client has sent keys. It reads the same bytes, and it
//! alone judges them: a hello that makes no sense here just offers nothing.

use rustls::NamedGroup;

/// Collects the first bytes of a connection, until they hold a whole ClientHello.
#[derive(Default)]
pub(super) struct HelloReader {
    /// The bytes of the record that is not yet whole.
    record: Vec<u8>,
    /// The contents of the records before it.
    message: Vec<u8>,
}

/// The key exchanges of a ClientHello.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Offer {
    /// The groups that the client supports (§4.2.7).
    pub supported: Vec<NamedGroup>,
    /// The groups for which it has sent a key (§4.2.8).
    pub with_key: Vec<NamedGroup>,
}

impl HelloReader {
    /// Takes more bytes from the wire. Returns the offer once there is no more to wait for.
    pub fn read(&mut self, wire: &[u8]) -> Option<Offer> {
        self.record.extend_from_slice(wire);
        let mut records = Cursor(&self.record);
        let mut used = 0;
        while let Some(contents) = records.take(3).and_then(|_| records.vector(2)) {
            self.message.extend_from_slice(contents.0);
            used = self.record.len() - records.0.len();
        }
        self.record.drain(..used);

        let mut message = Cursor(&self.message);
        match message.take(1).and_then(|_| message.vector(3)) {
            Some(hello) => Some(read_offer(hello).unwrap_or_default()),
            None if self.record.len() + self.message.len() > MAX_HELLO => Some(Offer::default()),
            None => None,
        }
    }

    pub fn held_bytes(&self) -> usize {
        self.record.capacity() + self.message.capacity()
    }
}

fn read_offer(mut hello: Cursor<'_>) -> Option<Offer> {
    let _version_and_random = hello.take(2 + 32)?;
    let _session = hello.vector(1)?;
    let _suites = hello.vector(2)?;
    let _compressions = hello.vector(1)?;
    let mut extensions = hello.vector(2)?;
    let mut offer = Offer::default();
    while let Some(kind) = extensions.u16() {
        let mut extension = extensions.vector(2)?;
        if kind == SUPPORTED_GROUPS {
            let mut groups = extension.vector(2)?;
            while let Some(group) = groups.u16() {
                offer.supported.push(group.into());
            }
        } else if kind == KEY_SHARE {
            let mut shares = extension.vector(2)?;
            while let Some(group) = shares.u16() {
                let _key = shares.vector(2)?;
                offer.with_key.push(group.into());
            }
        }
    }
    Some(offer)
}

/// The bytes that are still to be read.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    fn u16(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.take(2)?.try_into().ok()?))
    }

    /// Takes the bytes behind a length that is `width` bytes wide (§3.4).
    fn vector(&mut self, width: usize) -> Option<Self> {
        let digits = self.take(width)?.iter();
        let length = digits.fold(0, |length, &digit| length << 8 | usize::from(digit));
        self.take(length).map(Self)
    }
}

const SUPPORTED_GROUPS: u16 = 10;
const KEY_SHARE: u16 = 51;
/// A hello with a post-quantum key and a ticket has about 2 KiB.
const MAX_HELLO: usize = 16 << 10;
