//! From a query's bytes to its reply's.

use std::net::IpAddr;

use cdni_io::Progress;

use super::lookup::Lookup;
use super::query::Query;
use super::reply::{Rcode, Reply, Transport};
use crate::base::dns_name::Name;
use crate::observe::Door;
use crate::shard::reason::{Outcome, Reason};
use crate::shard::request::Pending;
use crate::shard::routing::{Account, Routing};

/// Appends the reply to `message`, if it is one that gets a reply.
#[inline(never)] // Profiles and instruction counts tell the stages of a request apart by function.
pub fn answer(
    routing: &Routing<'_>,
    message: &[u8],
    sender: IpAddr,
    transport: Transport,
    out: &mut Vec<u8>,
) -> Result<(), Pending> {
    let start = out.len();
    let mut name = Name::default();
    let Some(query) = &Query::parse(message, &mut name) else {
        routing.count_unrouted(Door::Dns, sender, "", Reason::NotAQuery);
        return Ok(());
    };
    let name = query.name;
    let mut reply = Reply::begin(query, transport, out);
    let account = match transport {
        Transport::Udp => Account::Datagrams(sender),
        Transport::Tcp => Account::Streams(sender),
    };
    if !routing.is_within_rate(account) {
        // A truncated reply is no larger than its query, and sends a real resolver to TCP.
        match transport {
            // RFC 7871 §7.3: after REFUSED, a resolver would ask again without the subnet.
            Transport::Tcp if query.subnet().is_some() => reply.finish(Rcode::ServerFailure),
            Transport::Tcp => reply.finish(Rcode::Refused),
            Transport::Udp if fastrand::bool() => reply.truncated().finish(Rcode::NoError),
            Transport::Udp => out.truncate(start),
        }
        routing.count_unrouted(Door::Dns, sender, name, Reason::RateLimited);
        return Ok(());
    }
    let (rcode, outcome) = match query.question {
        Ok(question) => Lookup {
            routing,
            query,
            name,
            kind: question.kind,
            sender,
        }
        .answer(&mut reply),
        // The query is for a zone transfer, or for a class that we do not serve.
        Err(Rcode::Refused) => (Rcode::Refused, Outcome::Unrouted(Reason::UNKNOWN_HOST)),
        Err(rcode) => (rcode, Outcome::Unrouted(Reason::Malformed)),
    };
    match outcome {
        Outcome::Counted => {}
        Outcome::Unrouted(reason) => routing.count_unrouted(Door::Dns, sender, name, reason),
        Outcome::Pending => {
            out.truncate(start);
            return Err(Pending);
        }
    }
    reply.finish(rcode);
    Ok(())
}

/// Answers the first query of a TCP stream, where each message follows its length (RFC 1035 §4.2.2).
pub fn answer_stream(
    routing: &Routing<'_>,
    input: &[u8],
    sender: IpAddr,
    out: &mut Vec<u8>,
) -> Progress {
    let Some((&length, rest)) = input.split_first_chunk() else {
        return Progress::Incomplete;
    };
    let Some(message) = rest.get(..u16::from_be_bytes(length).into()) else {
        return Progress::Incomplete;
    };
    let start = out.len();
    let length = 2 + message.len();
    out.extend_from_slice(&[0; 2]);
    let answered = answer(routing, message, sender, Transport::Tcp, out);
    if let written @ 1.. = (out.len() - start - 2) as u16 {
        out[start..start + 2].copy_from_slice(&written.to_be_bytes());
        return Progress::Done(length);
    }
    out.truncate(start);
    match answered {
        // RFC 7766 §6.2.1.1: later queries need not wait for this one.
        Err(Pending) => Progress::Deferred {
            length,
            in_order: false,
        },
        Ok(()) => Progress::Abandon,
    }
}
