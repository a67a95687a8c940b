//! Reading the members of an RI message, as leniently as peers write them.

use crate::syntax::json::Json;
use crate::syntax::scan::any_byte;

/// The values of `keys`, found in one pass over `object`.
#[inline(always)] // The keys are then constants, which are compared without a call.
pub(super) fn pick<'t, 'a, const N: usize>(
    object: Json<'t, 'a>,
    keys: [&str; N],
) -> [Option<Json<'t, 'a>>; N] {
    let mut values = [None; N];
    for (key, value) in object.members() {
        if let Some(at) = keys.iter().position(|wanted| *wanted == key) {
            values[at] = Some(value);
        }
    }
    values
}

/// The strings of a list, or a lone one.
pub(super) fn strings<'a>(value: Option<Json<'_, 'a>>) -> impl Iterator<Item = &'a str> {
    value
        .and_then(Json::as_array)
        .into_iter()
        .flatten()
        .chain(value)
        .filter_map(Json::as_str)
}

/// A number, or a string that holds one.
pub(super) fn number<T: TryFrom<u64>>(value: Option<Json<'_, '_>>) -> Option<T> {
    value?
        .as_u64()
        .or_else(|| value?.as_str()?.parse().ok())?
        .try_into()
        .ok()
}

/// Whether `value` has a character that would end an HTTP field (RFC 9110 §5.5).
pub(super) fn breaks_a_field(value: &str) -> bool {
    any_byte(value, |byte| matches!(byte, b'\r' | b'\n' | 0))
}
