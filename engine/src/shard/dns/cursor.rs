//! Reading the fields of a DNS message in turn.

use super::reply::Rcode;

/// The part of a message that has not been read yet.
pub(super) struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn take(&mut self, length: usize) -> Result<&'a [u8], Rcode> {
        self.0.split_off(..length).ok_or(Rcode::FormatError)
    }

    #[inline]
    pub fn u16(&mut self) -> Result<u16, Rcode> {
        self.take(2)
            .map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    /// Takes a 16-bit length, and returns that many bytes.
    #[inline]
    pub fn length_prefixed(&mut self) -> Result<&'a [u8], Rcode> {
        let length = self.u16()?;
        self.take(length.into())
    }

    /// Takes the labels of the question's name, up to the root's or the first that is at fault. The
    /// first name of a message has nothing to point back to, so it is never compressed.
    #[inline]
    pub fn labels(&mut self) -> &'a [u8] {
        let room = self.0.len().min(MAX_NAME - 1);
        let mut end = 0;
        while let Some(&length @ 1..64) = self.0.get(end)
            && end + usize::from(length) < room
        {
            end += 1 + usize::from(length);
        }
        self.take(end).unwrap_or_default()
    }

    /// Takes the empty label that must end a name.
    #[inline]
    pub fn root_label(&mut self) -> Result<(), Rcode> {
        match self.take(1)? {
            [0] => Ok(()),
            _ => Err(Rcode::FormatError),
        }
    }

    #[inline]
    pub fn skip_name(&mut self) -> Result<(), Rcode> {
        loop {
            match self.take(1)?[0] {
                0 => return Ok(()),
                length @ 1..64 => self.take(length.into())?,
                0xc0.. => return self.take(1).map(drop),
                _ => return Err(Rcode::FormatError),
            };
        }
    }
}

/// The longest name on the wire (RFC 1035 §2.3.4).
const MAX_NAME: usize = 255;
