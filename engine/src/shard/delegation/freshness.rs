//! For how long the header fields of a dCDN's response let it be reused (RFC 9111 §4).

use std::time::SystemTime;

use cdni_io::http1::{Header, elements, values};
use cdni_policy::ri;

/// Returns the number of seconds, counted from when the call began.
pub fn max_age(fields: &[Header<'_>]) -> u32 {
    let directives = elements(fields, "cache-control").filter_map(text);
    let age = values(fields, "age").find_map(text);
    let seconds = ri::max_age_or_else(directives, age, || until_expiry(fields).unwrap_or(0));
    // §4.1: `*` matches no later request. Any field that `Vary` names is the same in all our calls.
    if seconds > 0 && elements(fields, "vary").any(|name| name == b"*") {
        return 0;
    }
    seconds
}

/// Returns the seconds from `Date` to `Expires`, so that the dCDN's clock need not agree with ours.
fn until_expiry(fields: &[Header<'_>]) -> Option<u64> {
    let time = |name| httpdate::parse_http_date(text(values(fields, name).next()?)?).ok();
    let expires = time("expires")?;
    let date = time("date").unwrap_or_else(SystemTime::now);
    Some(expires.duration_since(date).ok()?.as_secs())
}

fn text(value: &[u8]) -> Option<&str> {
    str::from_utf8(value).ok()
}
