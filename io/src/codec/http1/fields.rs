//! Header fields, and the lists that they hold.

use std::mem::MaybeUninit;

use httparse::Header;

/// Room on the stack for a message's header fields.
pub struct Fields<'a>(pub(super) [MaybeUninit<Header<'a>>; 128]);

impl Default for Fields<'_> {
    #[inline]
    fn default() -> Self {
        Self([const { MaybeUninit::uninit() }; 128])
    }
}

/// Returns the values of the fields called `name`, in order.
#[inline]
pub fn values<'a>(fields: &[Header<'a>], name: &str) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    Values {
        fields: fields.iter(),
        name,
    }
}

/// Unlike a filter, this is sure to be inlined where the name is a constant.
struct Values<'f, 'a, 'n> {
    fields: std::slice::Iter<'f, Header<'a>>,
    name: &'n str,
}

impl<'a> Iterator for Values<'_, 'a, '_> {
    type Item = &'a [u8];

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let field = self.fields.next()?;
            if is_named(field, self.name) {
                return Some(field.value);
            }
        }
    }
}

impl DoubleEndedIterator for Values<'_, '_, '_> {
    #[inline(always)]
    fn next_back(&mut self) -> Option<Self::Item> {
        loop {
            let field = self.fields.next_back()?;
            if is_named(field, self.name) {
                return Some(field.value);
            }
        }
    }
}

/// Returns the elements of the comma-separated list that the fields called `name` make up.
#[inline]
pub fn elements<'a>(
    fields: &[Header<'a>],
    name: &str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    values(fields, name).flat_map(split_list)
}

/// Whether `field` is called `name`, in any letter case.
#[inline(always)] // `name` is then a constant, and the comparison is a few instructions.
pub(super) fn is_named(field: &Header<'_>, name: &str) -> bool {
    let ours = name.as_bytes();
    let theirs = field.name.as_bytes();
    if ours.len() != theirs.len() {
        return false;
    }
    match ours.len() {
        4..8 => have_same_ends::<4>(ours, theirs),
        8..=16 => have_same_ends::<8>(ours, theirs),
        _ => ours.eq_ignore_ascii_case(theirs),
    }
}

/// Whether the first `N` bytes are the same in any letter case, and the last `N` too.
#[inline(always)]
fn have_same_ends<const N: usize>(ours: &[u8], theirs: &[u8]) -> bool {
    let is_same = |ours: &[u8], theirs: &[u8]| {
        let ours = word::<N>(ours);
        (ours ^ word::<N>(theirs)) & !case_bits(ours) == 0
    };
    let last = ours.len() - N;
    is_same(ours, theirs) && is_same(&ours[last..], &theirs[last..])
}

/// Returns the first `N` bytes as one number.
#[inline(always)]
fn word<const N: usize>(bytes: &[u8]) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[..N]);
    u64::from_le_bytes(word)
}

/// Returns, for each letter in `word`, the bit that gives its case.
#[inline(always)]
fn case_bits(word: u64) -> u64 {
    let in_each_byte = |byte: u8| u64::from_le_bytes([byte; 8]);
    let lower = word & in_each_byte(0x7f) | in_each_byte(0x20);
    // Each sum has the top bit in the bytes that reach its bound.
    let from_a = lower + in_each_byte(0x80 - b'a');
    let past_z = lower + in_each_byte(0x7f - b'z');
    (from_a & !past_z & !word & in_each_byte(0x80)) >> 2
}

pub(crate) fn split_list(value: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    value
        .split(|&byte| byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_a_name_counts_but_not_its_case() {
        for length in 1..20 {
            let ours = &"aZ-@[`{zA_forwarded-1"[..length];
            for at in 0..length {
                for byte in 0..128 {
                    let mut name = ours.to_owned();
                    name.replace_range(at..=at, &char::from(byte).to_string());
                    let field = Header {
                        name: &name,
                        value: b"",
                    };
                    assert_eq!(
                        is_named(&field, ours),
                        name.eq_ignore_ascii_case(ours),
                        "{name:?}"
                    );
                }
            }
        }
    }
}
