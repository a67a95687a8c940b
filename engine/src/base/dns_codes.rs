//! The numbers of DNS record types and classes.

pub const A: u16 = 1;
pub const NS: u16 = 2;
pub const CNAME: u16 = 5;
pub const SOA: u16 = 6;
pub const AAAA: u16 = 28;
pub const OPT: u16 = 41;
pub const DS: u16 = 43;
pub const ANY: u16 = 255;
pub const CLASS_IN: u16 = 1;
pub const HEADER_LENGTH: usize = 12;
/// The EDNS option of RFC 7871.
pub const CLIENT_SUBNET: u16 = 8;
