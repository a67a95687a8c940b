//! Requests are written piece by piece, which costs less than formatting them.

pub fn append(out: &mut Vec<u8>, parts: &[&str]) {
    for part in parts {
        out.extend_from_slice(part.as_bytes());
    }
}
