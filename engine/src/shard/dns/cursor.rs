//! Reading the fields of a DNS message in turn.

use super::reply::Rcode;
use crate::base::dns_name::Name;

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

    /// Reads the question's name. The first name of a message has nothing to point back to, so it
    /// is never compressed.
    #[inline]
    pub fn read_name(&mut self, name: &mut Name) -> Result<(), Rcode> {
        let mut total = 1;
        loop {
            let length = usize::from(self.take(1)?[0]);
            total += length + 1;
            match length {
                0 => return Ok(()),
                1..64 if total <= 255 => name.push_label(self.take(length)?),
                _ => return Err(Rcode::FormatError),
            }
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
