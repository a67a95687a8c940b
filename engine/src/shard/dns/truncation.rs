//! Cutting down a reply that the network interface cannot carry.

use super::cursor::Cursor;
use super::reply::Rcode;
use crate::base::dns_codes::{HEADER_LENGTH, OPT};

/// Appends `reply` with the TC bit and without its records, so that the resolver asks by TCP. The
/// question and the OPT record stay (RFC 6891 §7).
pub fn truncate(reply: &[u8], out: &mut Vec<u8>) {
    let Ok(Remains { question, opt }) = find_remains(reply) else {
        return;
    };
    out.extend_from_slice(&[reply[0], reply[1], reply[2] | TRUNCATED, reply[3]]);
    let counts = [!question.is_empty(), false, false, !opt.is_empty()];
    for count in counts {
        out.extend_from_slice(&u16::from(count).to_be_bytes());
    }
    out.extend_from_slice(question);
    out.extend_from_slice(opt);
}

/// The parts of a reply that a truncated one keeps. Either may be empty.
struct Remains<'a> {
    question: &'a [u8],
    opt: &'a [u8],
}

fn find_remains(reply: &[u8]) -> Result<Remains<'_>, Rcode> {
    let mut cursor = Cursor(reply);
    let header = cursor.take(HEADER_LENGTH)?;
    let sections = cursor.0;
    if header[5] > 0 {
        cursor.skip_name()?;
        cursor.take(4)?;
    }
    let question = &sections[..sections.len() - cursor.0.len()];
    // Our OPT record is the last.
    while !cursor.0.is_empty() {
        let rest = cursor.0;
        cursor.skip_name()?;
        if cursor.u16()? == OPT {
            return Ok(Remains {
                question,
                opt: rest,
            });
        }
        let _class_and_ttl = cursor.take(6)?;
        cursor.length_prefixed()?;
    }
    Ok(Remains { question, opt: &[] })
}

const TRUNCATED: u8 = 0x02;
