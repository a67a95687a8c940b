//! Reading a query without allocating (RFC 1035 §4.1, RFC 6891 §6, RFC 7871 §6).

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::cursor::Cursor;
use super::reply::Rcode;
use crate::base::dns_codes::{CLASS_IN, CLIENT_SUBNET, HEADER_LENGTH, OPT};
use crate::base::dns_name::Name;

/// As much of a query as could be read.
pub struct Query<'a> {
    pub header: &'a [u8; HEADER_LENGTH],
    /// The header and the question as they were sent. If the question could not be read, it is just
    /// the header.
    pub echo: &'a [u8],
    /// The key of the question's name. Of a broken name, it has the labels before the fault.
    pub name: &'a str,
    /// What is asked, or why there is no answer.
    pub question: Result<Question, Rcode>,
    pub edns: Option<Edns<'a>>,
}

#[derive(Clone, Copy)]
pub struct Question {
    pub kind: u16,
}

/// What a query's OPT record says (RFC 6891 §6.1).
#[derive(Clone, Copy)]
pub struct Edns<'a> {
    pub payload_size: u16,
    pub dnssec_ok: bool,
    pub subnet: Option<ClientSubnet<'a>>,
}

/// A valid client subnet option (RFC 7871 §6).
#[derive(Clone, Copy)]
pub struct ClientSubnet<'a> {
    /// The option's data as it was sent.
    pub data: &'a [u8],
}

impl<'a> Query<'a> {
    /// Reads `message`, and its name into `name`. `None` means that it must not be answered: to
    /// answer a response could set two servers off for ever.
    #[inline(never)] // See `answer`.
    pub fn parse(message: &'a [u8], name: &'a mut Name) -> Option<Self> {
        let header = message
            .first_chunk()
            .filter(|header| header[2] & 0x80 == 0)?;
        let mut query = Self {
            header,
            echo: header,
            name: "",
            question: Err(Rcode::FormatError),
            edns: None,
        };
        query.question = query.read_sections(message, name);
        // RFC 8906 §3.1.4: whatever another opcode's sections hold, the reply is NOTIMP.
        if header[2] & 0x78 != 0 && query.question.err() != Some(Rcode::BadVersion) {
            query.question = Err(Rcode::NotImplemented);
        }
        Some(query)
    }

    #[inline(always)]
    pub fn subnet(&self) -> Option<IpNet> {
        self.edns?.subnet?.prefix()
    }

    fn read_sections(&mut self, message: &'a [u8], name: &'a mut Name) -> Result<Question, Rcode> {
        let mut cursor = Cursor(&message[HEADER_LENGTH..]);
        let count = |at: usize| u16::from_be_bytes([self.header[at], self.header[at + 1]]);
        let questions = count(4);
        let answers_and_authorities = u32::from(count(6)) + u32::from(count(8));
        let additional = count(10);
        let mut kind_and_class = None;
        // RFC 9619: there is one question. Others are passed over, to find the OPT record.
        if questions == 1 {
            self.name = name.read(cursor.labels());
            cursor.root_label()?;
            kind_and_class = Some((cursor.u16()?, cursor.u16()?));
            self.echo = &message[..message.len() - cursor.0.len()];
        } else {
            for _ in 0..questions {
                cursor.skip_name()?;
                cursor.take(4)?;
            }
        }
        for at in 0..answers_and_authorities + u32::from(additional) {
            let is_root = cursor.0.first() == Some(&0);
            cursor.skip_name()?;
            let mut fixed = Cursor(cursor.take(8)?);
            let kind = fixed.u16()?;
            let class = fixed.u16()?;
            let ttl = fixed.0;
            if kind != OPT {
                cursor.length_prefixed()?;
                continue;
            }
            let edns = Edns {
                payload_size: class,
                dnssec_ok: ttl[2] & 0x80 != 0,
                subnet: None,
            };
            if self.edns.replace(edns).is_some() || !is_root || at < answers_and_authorities {
                return Err(Rcode::FormatError);
            }
            let options = cursor.length_prefixed()?;
            if ttl[1] != 0 {
                // RFC 9619 §4 allows no other answer to several questions.
                return Err(if questions > 1 {
                    Rcode::FormatError
                } else {
                    Rcode::BadVersion
                });
            }
            self.edns = Some(Edns {
                subnet: read_options(Cursor(options))?,
                ..edns
            });
        }
        match kind_and_class.ok_or(Rcode::FormatError)? {
            (OPT, _) => Err(Rcode::FormatError),
            (MAILB | MAILA, _) => Err(Rcode::NotImplemented),
            (IXFR | AXFR, _) => Err(Rcode::Refused),
            (kind, CLASS_IN | CLASS_ANY) => Ok(Question { kind }),
            _ => Err(Rcode::Refused),
        }
    }
}

/// Finds the client subnet. Other options are ignored (RFC 6891 §6.1.2).
fn read_options(mut options: Cursor<'_>) -> Result<Option<ClientSubnet<'_>>, Rcode> {
    let mut subnet = None;
    while !options.0.is_empty() {
        let code = options.u16()?;
        let data = options.length_prefixed()?;
        if code != CLIENT_SUBNET {
            continue;
        }
        if !is_valid_subnet(data) || subnet.replace(ClientSubnet { data }).is_some() {
            return Err(Rcode::FormatError);
        }
    }
    Ok(subnet)
}

/// RFC 7871 §6: scope 0, just the octets that the source length needs, and no bit set past it.
#[inline]
fn is_valid_subnet(data: &[u8]) -> bool {
    let ([0, IPV4, source @ ..=32, 0, octets @ ..] | [0, IPV6, source @ ..=128, 0, octets @ ..]) =
        data
    else {
        return false;
    };
    let spare_bits = (1 << (source.wrapping_neg() % 8)) - 1;
    octets.len() == usize::from(*source).div_ceil(8)
        && octets.last().is_none_or(|last| last & spare_bits == 0)
}

impl ClientSubnet<'_> {
    #[inline(always)]
    fn prefix(self) -> Option<IpNet> {
        let (&[_, family, source, _], octets) = self.data.split_first_chunk()?;
        Some(match family {
            IPV4 => Ipv4Net::new(padded(octets).into(), source).ok()?.into(),
            _ => {
                let mut address = [0; 16];
                address.get_mut(..octets.len())?.copy_from_slice(octets);
                Ipv6Net::new(address.into(), source).ok()?.into()
            }
        })
    }
}

/// Returns the first four of `octets`, with zeros for those that are missing.
#[inline(always)]
fn padded(octets: &[u8]) -> [u8; 4] {
    std::array::from_fn(|at| octets.get(at).copied().unwrap_or(0))
}

const IPV4: u8 = 1;
const IPV6: u8 = 2;
const IXFR: u16 = 251;
const AXFR: u16 = 252;
const MAILB: u16 = 253;
const MAILA: u16 = 254;
const CLASS_ANY: u16 = 255;
