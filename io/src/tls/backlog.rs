//! How much of the peer's records rustls holds, which it does not tell.

/// Follows the records of one connection (RFC 8446 §5.1), as they are given to rustls.
#[derive(Default)]
pub(super) struct Backlog {
    /// How many bytes of the present record's header have come.
    header_seen: usize,
    /// How many bytes of the present record's contents are still to come, once its header is whole.
    contents_left: usize,
    /// The bytes that have come since rustls's buffer was last known to be empty.
    pub bytes: usize,
}

impl Backlog {
    /// Takes the front of `wire`, up to the end of the present record.
    pub fn take_record<'a>(&mut self, wire: &mut &'a [u8]) -> &'a [u8] {
        let mut length = 0;
        while self.header_seen < HEADER
            && let Some(&byte) = wire.get(length)
        {
            // The header ends with the length of the contents, in two bytes.
            self.contents_left = (self.contents_left << 8 | usize::from(byte)) & 0xffff;
            self.header_seen += 1;
            length += 1;
        }
        if self.header_seen == HEADER {
            let contents = self.contents_left.min(wire.len() - length);
            self.contents_left -= contents;
            length += contents;
            if self.contents_left == 0 {
                self.header_seen = 0;
            }
        }
        self.bytes += length;
        let (record, rest) = wire.split_at(length);
        *wire = rest;
        record
    }
}

const HEADER: usize = 5;
