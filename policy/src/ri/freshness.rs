//! For how long a response may be reused (RFC 9111 §4.2).

/// For how many seconds a shared cache may reuse a response with these `Cache-Control` directives and
/// this `Age` (RFC 9111 §4.2).
pub fn max_age<'a>(directives: impl IntoIterator<Item = &'a str>, age: Option<&str>) -> u32 {
    max_age_or_else(directives, age, || 0)
}

/// Works as [`max_age`] does. If no directive speaks of reuse, `lifetime` gives the number of seconds
/// from the response's `Date` to its `Expires` (RFC 9111 §4.2.1).
pub fn max_age_or_else<'a>(
    directives: impl IntoIterator<Item = &'a str>,
    age: Option<&str>,
    lifetime: impl FnOnce() -> u64,
) -> u32 {
    let mut own = None;
    let mut shared = None;
    for directive in directives {
        let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
        let name = name.trim_ascii();
        let is = |other: &str| name.eq_ignore_ascii_case(other);
        if is("no-store") || is("no-cache") || is("private") {
            return 0;
        } else if is("max-age") {
            own.get_or_insert(seconds(value));
        } else if is("s-maxage") {
            shared.get_or_insert(seconds(value));
        }
    }
    // §5.1: of a list of ages the first counts.
    let age = age.and_then(|age| age.split(',').next()).map_or(0, seconds);
    let lifetime = shared.or(own).unwrap_or_else(lifetime);
    lifetime.min(MAX_SECONDS).saturating_sub(age) as u32
}

/// Reads a number of seconds, which may be quoted. One that is invalid counts as 0.
fn seconds(text: &str) -> u64 {
    let text = text.trim_ascii();
    let unquoted = text.strip_prefix('"').and_then(|it| it.strip_suffix('"'));
    let mut total = 0;
    for byte in unquoted.unwrap_or(text).bytes() {
        if !byte.is_ascii_digit() {
            return 0;
        }
        total = (total * 10 + u64::from(byte - b'0')).min(MAX_SECONDS);
    }
    total
}

/// A greater number of seconds counts as this one (RFC 9111 §1.2.2).
const MAX_SECONDS: u64 = i32::MAX as u64;
