//! Writing a reply straight into the output.

use std::net::IpAddr;

use super::query::{ClientSubnet, Query};
use crate::base::dns_codes::{A, AAAA, CLASS_IN, CLIENT_SUBNET, CNAME, HEADER_LENGTH, OPT};
use crate::snapshot::zones::{Authority, RecordSet};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rcode {
    NoError = 0,
    FormatError = 1,
    ServerFailure = 2,
    NameError = 3,
    NotImplemented = 4,
    Refused = 5,
    BadVersion = 16,
}

/// A reply that is being written. Records must be added in the order of their sections.
/// Every owner is the question's name, an alias or an ancestor of those, and so is written as a
/// pointer.
pub struct Reply<'a> {
    query: &'a Query<'a>,
    out: &'a mut Vec<u8>,
    start: usize,
    /// Where the records must end, for the OPT record to fit behind them.
    limit: usize,
    counts: RecordCounts,
    authoritative: bool,
    scope: u8,
}

/// How many records each section of a reply has.
#[derive(Default)]
struct RecordCounts {
    answer: u16,
    authority: u16,
    additional: u16,
}

impl<'a> Reply<'a> {
    #[inline]
    pub fn begin(query: &'a Query<'a>, transport: Transport, out: &'a mut Vec<u8>) -> Self {
        let size = match (transport, &query.edns) {
            (Transport::Tcp, _) => u16::MAX,
            (Transport::Udp, Some(edns)) => edns.payload_size.clamp(512, MAX_UDP_PAYLOAD),
            (Transport::Udp, None) => 512,
        };
        let opt_length = query.edns.as_ref().map_or(0, |edns| {
            11 + edns
                .subnet
                .as_ref()
                .map_or(0, |subnet| 4 + subnet.data.len())
        });
        let start = out.len();
        out.extend_from_slice(query.echo);
        Self {
            query,
            out,
            start,
            limit: start + usize::from(size) - opt_length,
            counts: RecordCounts::default(),
            authoritative: false,
            scope: 0,
        }
    }

    pub fn address(&mut self, address: IpAddr, ttl: u32) {
        match address {
            IpAddr::V4(address) => self
                .begin_answer(A, ttl, 4)
                .extend_from_slice(&address.octets()),
            IpAddr::V6(address) => self
                .begin_answer(AAAA, ttl, 16)
                .extend_from_slice(&address.octets()),
        }
    }

    /// Adds a CNAME record. `cut` is the delegation that the alias lies in, and is added if it
    /// fits.
    #[inline(always)]
    pub fn alias(&mut self, alias: &str, ttl: u32, cut: Option<&Authority>) {
        let name = alias.as_bytes();
        let out = self.begin_answer(CNAME, ttl, name.len() as u16 + 2);
        // The text is copied with a dot in front, and then each dot becomes its label's length.
        let start = out.len();
        out.push(b'.');
        out.extend_from_slice(name);
        let mut label_length = 0;
        for byte in out[start..].iter_mut().rev() {
            if *byte == b'.' {
                *byte = std::mem::take(&mut label_length);
            } else {
                label_length += 1;
            }
        }
        out.push(0);
        if let Some(cut) = cut {
            self.add_cut(cut);
        }
    }

    /// Adds the delegation that the alias before it lies in, if it fits.
    #[inline(never)]
    fn add_cut(&mut self, cut: &Authority) {
        let end = self.out.len();
        self.counts.authority = self.write_set(&cut.set, end - self.start - cut.owner_length);
        self.write_additional(&cut.set);
        if self.out.len() > self.limit {
            self.out.truncate(end);
            self.counts.authority = 0;
            self.counts.additional = 0;
        }
    }

    /// Adds a static answer, and the addresses of the names in it if they fit.
    pub fn records(&mut self, set: &RecordSet) {
        self.authoritative = true;
        self.counts.answer = self.write_set(set, HEADER_LENGTH);
        if self.out.len() + set.additional.len() <= self.limit {
            self.write_additional(set);
        }
    }

    /// Adds the SOA record of a negative answer (RFC 2308 §3).
    pub fn denial(&mut self, soa: &Authority) {
        self.authoritative = true;
        self.write_authority(soa);
    }

    /// Adds the SOA record of a negative answer that holds for `ttl` seconds at most.
    pub fn brief_denial(&mut self, soa: &Authority, ttl: u32) {
        // The TTL follows the owner's pointer, the type and the class.
        let ttl_at = self.out.len() + 6;
        self.denial(soa);
        if let Some(field) = self.out.get_mut(ttl_at..).and_then(<[u8]>::first_chunk_mut) {
            *field = u32::from_be_bytes(*field).min(ttl).to_be_bytes();
        }
    }

    /// Adds a delegation and its glue. If the glue does not fit, the reply is truncated (RFC 9471
    /// §3.1).
    pub fn referral(&mut self, cut: &Authority) {
        self.write_authority(cut);
        self.write_additional(&cut.set);
    }

    /// Makes the reply go out with the TC bit and without records.
    pub fn truncated(self) -> Self {
        Self { limit: 0, ..self }
    }

    pub fn set_scope(&mut self, scope: u8) {
        self.scope = scope;
    }

    /// Adds the OPT record, if the query has one, and completes the header.
    #[inline(always)]
    pub fn finish(mut self, rcode: Rcode) {
        let Query {
            header, echo, edns, ..
        } = self.query;
        let truncated = self.out.len() > self.limit;
        if truncated {
            self.out.truncate(self.start + echo.len());
            self.counts = RecordCounts::default();
        }
        if let Some(edns) = edns {
            let [kind_high, kind_low] = OPT.to_be_bytes();
            let [size_high, size_low] = MAX_UDP_PAYLOAD.to_be_bytes();
            let extended = rcode as u8 >> 4;
            // RFC 3225 §3: the DO bit is copied.
            let flags = u8::from(edns.dnssec_ok) << 7;
            let record = |length| {
                [
                    0, kind_high, kind_low, size_high, size_low, extended, 0, flags, 0, 0, length,
                ]
            };
            match edns.subnet {
                None => self.out.extend_from_slice(&record(0)),
                Some(ClientSubnet { data }) => {
                    let length = data.len() as u8;
                    let mut front = [0; 15];
                    front[..11].copy_from_slice(&record(4 + length));
                    front[11..].copy_from_slice(&[0, CLIENT_SUBNET as u8, 0, length]);
                    self.out.extend_from_slice(&front);
                    // The option comes back as it was sent, but for its fourth byte.
                    let scope_at = self.out.len() + 3;
                    self.out.extend_from_slice(data);
                    self.out[scope_at] = self.scope;
                }
            }
            self.counts.additional += 1;
        }
        // The opcode and RD are copied; RA, Z, AD and CD stay clear.
        let reply_header = &mut self.out[self.start..self.start + HEADER_LENGTH];
        reply_header[2] =
            0x80 | header[2] & 0x79 | u8::from(self.authoritative) << 2 | u8::from(truncated) << 1;
        reply_header[3] = rcode as u8 & 0x0f;
        let counts = u64::from(echo.len() > HEADER_LENGTH) << 48
            | u64::from(self.counts.answer) << 32
            | u64::from(self.counts.authority) << 16
            | u64::from(self.counts.additional);
        reply_header[4..].copy_from_slice(&counts.to_be_bytes());
    }

    #[inline]
    fn begin_answer(&mut self, kind: u16, ttl: u32, length: u16) -> &mut Vec<u8> {
        self.authoritative = true;
        self.counts.answer += 1;
        let fields = [
            POINTER | HEADER_LENGTH as u16,
            kind,
            CLASS_IN,
            (ttl >> 16) as u16,
            ttl as u16,
            length,
        ];
        self.out
            .extend_from_slice(fields.map(u16::to_be_bytes).as_flattened());
        self.out
    }

    fn write_authority(&mut self, authority: &Authority) {
        let name_end = self.query.echo.len() - 4;
        self.counts.authority = self.write_set(&authority.set, name_end - authority.owner_length);
    }

    fn write_set(&mut self, set: &RecordSet, owner_at: usize) -> u16 {
        for record in &set.records {
            if self.out.len() > self.limit {
                break;
            }
            self.out
                .extend_from_slice(&(POINTER | owner_at as u16).to_be_bytes());
            self.out.extend_from_slice(record);
        }
        set.records.len() as u16
    }

    fn write_additional(&mut self, set: &RecordSet) {
        self.out.extend_from_slice(&set.additional);
        self.counts.additional = set.additional_count;
    }
}

const POINTER: u16 = 0xc000;
/// A payload of this size passes unfragmented through any IPv6 path.
const MAX_UDP_PAYLOAD: u16 = 1232;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}
