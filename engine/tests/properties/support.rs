//! Asking a router that has no sockets.

use std::net::IpAddr;

use cdni_router::internals::Offline;
use hickory_proto::op::{Edns, Message, Query, ResponseCode};
use hickory_proto::rr::rdata::opt::{ClientSubnet, EdnsCode, EdnsOption};
use hickory_proto::rr::{Name, RecordType};
use ipnet::IpNet;

/// What a resolver reads from a reply.
#[derive(Debug, Clone, PartialEq)]
pub struct DnsReply {
    pub code: ResponseCode,
    /// The data of each record of the answer section.
    pub records: Vec<String>,
    pub scope: u8,
}

pub fn ask(router: &mut Offline, host: &str, kind: RecordType, subnet: Option<IpNet>) -> DnsReply {
    let mut edns = Edns::new();
    if let Some(subnet) = subnet {
        let option = ClientSubnet::new(subnet.network(), subnet.prefix_len(), 0);
        edns.options_mut().insert(EdnsOption::Subnet(option));
    }
    let mut query = Message::query();
    query
        .add_query(Query::query(
            Name::from_ascii(format!("{host}.")).unwrap(),
            kind,
        ))
        .set_edns(edns);
    let mut out = Vec::new();
    router.dns(&query.to_vec().unwrap(), &mut out);
    let reply = Message::from_vec(&out).unwrap();
    DnsReply {
        code: reply.metadata.response_code,
        records: reply
            .answers
            .iter()
            .map(|record| record.data.to_string().trim_end_matches('.').into())
            .collect(),
        scope: match reply.edns.as_ref().unwrap().option(EdnsCode::Subnet) {
            Some(EdnsOption::Subnet(subnet)) => subnet.scope_prefix(),
            _ => 0,
        },
    }
}

/// Returns an address from a small space, so that random footprints overlap.
pub fn random_address(random: &mut fastrand::Rng) -> IpAddr {
    if random.u8(..4) == 0 {
        IpAddr::from([0x2001, 0xdb8, random.u16(..16), random.u16(..), 0, 0, 0, 1])
    } else {
        IpAddr::from([198, 51, random.u8(..16), random.u8(..)])
    }
}

/// Returns prefixes from that space, as a list for TOML or JSON.
pub fn random_prefixes(random: &mut fastrand::Rng, count: usize) -> serde_json::Value {
    let prefix = |_| {
        let address = random_address(random);
        let length = random.u8(21..25) + if address.is_ipv6() { 24 } else { 0 };
        IpNet::new_assert(address, length).trunc().to_string()
    };
    (0..count).map(prefix).collect()
}
