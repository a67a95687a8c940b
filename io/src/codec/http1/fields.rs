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
pub fn values<'a>(fields: &[Header<'a>], name: &str) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    fields
        .iter()
        .filter(move |field| field.name.eq_ignore_ascii_case(name))
        .map(|field| field.value)
}

/// Returns the elements of the comma-separated list that the fields called `name` make up.
pub fn elements<'a>(
    fields: &[Header<'a>],
    name: &str,
) -> impl DoubleEndedIterator<Item = &'a [u8]> {
    values(fields, name).flat_map(split_list)
}

pub(crate) fn split_list(value: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    value
        .split(|&byte| byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}
