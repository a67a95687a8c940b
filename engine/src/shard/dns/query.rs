//! Reading a query without allocating (RFC 1035 §4.1, RFC 6891 §6, RFC 7871 §6).

use std::net::IpAddr;

use ipnet::IpNet;

use super::cursor::Cursor;
use super::reply::Rcode;
use crate::base::dns_codes::{CLASS_IN, CLIENT_SUBNET, HEADER_LENGTH, OPT};
use crate::base::dns_name::Name;

/// As much of a query as could be read.
pub struct Query<'a> {
    pub header: &'a [u8; HEADER_LENGTH],
    /// The question as it was sent. It is empty if the question could not be read.
    pub echo: &'a [u8],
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

/// The client subnet option (RFC 7871 §6).
#[derive(Clone, Copy)]
pub struct ClientSubnet<'a> {
    pub prefix: IpNet,
    /// The option's data as it was sent.
    pub data: &'a [u8],
}

impl<'a> Query<'a> {
    /// Reads `message`, and its name into `name`. `None` means that it must not be answered: to
    /// answer a response could set two servers off for ever.
    #[inline(never)] // See `answer`.
    pub fn parse(message: &'a [u8], name: &mut Name) -> Option<Self> {
        let (header, rest) = message
            .split_first_chunk()
            .filter(|(header, _)| header[2] & 0x80 == 0)?;
        let mut query = Self {
            header,
            echo: &[],
            question: Err(Rcode::FormatError),
            edns: None,
        };
        query.question = query.read_sections(Cursor(rest), name);
        // RFC 8906 §3.1.4: whatever another opcode's sections hold, the reply is NOTIMP.
        if header[2] & 0x78 != 0 && query.question.err() != Some(Rcode::BadVersion) {
            query.question = Err(Rcode::NotImplemented);
        }
        Some(query)
    }

    pub fn subnet(&self) -> Option<IpNet> {
        Some(self.edns?.subnet?.prefix)
    }

    fn read_sections(
        &mut self,
        mut cursor: Cursor<'a>,
        name: &mut Name,
    ) -> Result<Question, Rcode> {
        let count = |at: usize| u16::from_be_bytes([self.header[at], self.header[at + 1]]);
        let questions = count(4);
        let answers_and_authorities = u32::from(count(6)) + u32::from(count(8));
        let additional = count(10);
        let mut kind_and_class = None;
        // RFC 9619: there is one question. Others are passed over, to find the OPT record.
        if questions == 1 {
            let start = cursor.0;
            cursor.read_name(name)?;
            kind_and_class = Some((cursor.u16()?, cursor.u16()?));
            self.echo = &start[..start.len() - cursor.0.len()];
        } else {
            for _ in 0..questions {
                cursor.skip_name()?;
                cursor.take(4)?;
            }
        }
        for at in 0..answers_and_authorities + u32::from(additional) {
            let is_root = cursor.0.first() == Some(&0);
            cursor.skip_name()?;
            let kind = cursor.u16()?;
            let class = cursor.u16()?;
            let ttl = cursor.take(4)?;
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
        if code == CLIENT_SUBNET {
            let prefix = read_subnet(data).ok_or(Rcode::FormatError)?;
            if subnet.replace(ClientSubnet { prefix, data }).is_some() {
                return Err(Rcode::FormatError);
            }
        }
    }
    Ok(subnet)
}

fn read_subnet(data: &[u8]) -> Option<IpNet> {
    fn padded<const N: usize>(octets: &[u8]) -> Option<[u8; N]> {
        let mut address = [0; N];
        address.get_mut(..octets.len())?.copy_from_slice(octets);
        Some(address)
    }
    // RFC 7871 §6: scope 0, just the octets that the source length needs, and no bit set past it.
    let (&[0, family, source, 0], octets) = data.split_first_chunk()? else {
        return None;
    };
    let address = match family {
        1 => IpAddr::from(padded::<4>(octets)?),
        2 => IpAddr::from(padded::<16>(octets)?),
        _ => return None,
    };
    let subnet = IpNet::new(address, source).ok()?;
    (octets.len() == usize::from(source).div_ceil(8) && subnet.network() == address)
        .then_some(subnet)
}

const IXFR: u16 = 251;
const AXFR: u16 = 252;
const MAILB: u16 = 253;
const MAILA: u16 = 254;
const CLASS_ANY: u16 = 255;
