//! Reading requests (RFC 7975 §4.2, §4.4.1, §4.5.1).

use std::net::{IpAddr, Ipv4Addr};

use arrayvec::ArrayVec;

use crate::geo::footprint::try_prefix;
use crate::model::refusal::Refusal;
use crate::model::request::{Chain, DnsRequest, Headers, HttpRequest, Protocol, Request};
use crate::ri::dialect::{Dialect, header_name};
use crate::ri::error::Error;
use crate::ri::members::{breaks_a_field, pick, strings};
use crate::syntax::address::parse_address;
use crate::syntax::json::{Json, Parser};
use crate::syntax::name::{HostKey, ProviderId};
use crate::syntax::uri::{Scheme, Uri};

/// Reads RI messages. It keeps its buffers, so that a warm one allocates nothing.
#[derive(Default)]
pub struct Reader {
    pub(super) parser: Parser,
}

impl Reader {
    /// Reads a request's body. The message borrows its strings from this reader.
    ///
    /// Unknown keys, and optional keys with invalid values, are ignored (§4.2).
    pub fn request(&mut self, body: &[u8], dialect: Dialect) -> Result<Message<'_>, Error> {
        let mut message = Message::blank(dialect);
        self.parser
            .parse(body, |root| message.read(root))
            .map_err(|invalid| Error::malformed(invalid.describe()))??;
        Ok(message)
    }

    /// Reads as [`request`](Self::request) does, but copies neither `body` nor the message. The
    /// message borrows from `body` the strings that have no escape, and is put together in `room`.
    #[inline(never)] // Instruction counts tell the stages of a request apart by function.
    pub fn request_in_place<'a, 'm>(
        &'a mut self,
        body: &'a [u8],
        dialect: Dialect,
        room: &'m mut Option<Message<'a>>,
    ) -> Result<&'m Message<'a>, Error> {
        let message = room.insert(Message::blank(dialect));
        self.parser
            .parse_in_place(body, |root| message.read(root))
            .map_err(|invalid| Error::malformed(invalid.describe()))??;
        Ok(message)
    }
}

/// A valid RI request.
#[derive(Debug, Clone)]
pub struct Message<'a> {
    /// The `qname` or `cs-uri`, which the response repeats.
    pub(super) subject: &'a str,
    pub(super) cdn_path: ArrayVec<&'a str, MAX_CDN_PATH>,
    pub(super) protocol: Protocol<'a>,
    /// The host as it was written, and its key if that differs.
    host: &'a str,
    host_key: Option<HostKey>,
    sender: IpAddr,
    max_hops: Option<u32>,
    dialect: Dialect,
    headers: ListedHeaders<'a>,
}

#[derive(Debug, Clone, Default)]
struct ListedHeaders<'a>(ArrayVec<(&'a str, &'a str), MAX_HEADERS>);

impl Headers for ListedHeaders<'_> {
    fn each(&self, name: &str, take: &mut dyn FnMut(&str)) {
        for (key, value) in &self.0 {
            if key.eq_ignore_ascii_case(name) {
                take(value);
            }
        }
    }
}

impl<'a> Message<'a> {
    /// The request to route.
    #[inline]
    pub fn request(&self) -> Request<'_> {
        let counts_receiver = self.dialect == Dialect::Draft01;
        let chain = Chain {
            cdn_path: &self.cdn_path,
            max_hops: self.max_hops,
            counts_receiver,
            is_recursive: true,
            ..Chain::default()
        };
        let protocol = match self.protocol {
            Protocol::Http(http) => Protocol::Http(HttpRequest {
                headers: &self.headers,
                ..http
            }),
            dns => dns,
        };
        Request {
            host: self.host_key.as_ref().map_or(self.host, HostKey::as_str),
            sender: self.sender,
            protocol,
            chain,
        }
    }

    /// The dialect to reply in.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    #[inline(always)]
    fn blank(dialect: Dialect) -> Self {
        Self {
            subject: "",
            cdn_path: ArrayVec::new(),
            protocol: Protocol::Http(HttpRequest::get(Scheme::Http, "", "")),
            host: "",
            host_key: None,
            sender: Ipv4Addr::UNSPECIFIED.into(),
            max_hops: None,
            dialect,
            headers: ListedHeaders::default(),
        }
    }

    fn read(&mut self, root: Json<'_, 'a>) -> Result<(), Error> {
        let [dns, http, cdn_path, max_hops] = pick(root, ["dns", "http", "cdn-path", "max-hops"]);
        let dns = dns.filter(|dns| dns.is_object());
        let http = http.filter(|http| http.is_object());
        match (dns, http) {
            (Some(dns), None) => self.read_dns(dns)?,
            (None, Some(http)) => self.read_http(http)?,
            _ => {
                return Err(Error::malformed(
                    "A request needs either a dns or an http dictionary",
                ));
            }
        }
        self.max_hops = max_hops
            .and_then(Json::as_u64)
            .map(|hops| hops.try_into().unwrap_or(u32::MAX));

        let bad_path =
            Error::malformed("cdn-path must list one or more provider IDs, such as AS64496:0");
        for entry in cdn_path.and_then(Json::as_array).ok_or(bad_path)? {
            let id = entry
                .as_str()
                .filter(|id| ProviderId::is_valid(id))
                .ok_or(bad_path)?;
            self.cdn_path
                .try_push(id)
                .map_err(|_| Refusal::TooManyHops)?;
        }
        if self.cdn_path.is_empty() {
            Err(bad_path)
        } else {
            Ok(())
        }
    }

    fn read_dns(&mut self, dns: Json<'_, 'a>) -> Result<(), Error> {
        let [resolver, qtype, qclass, qname, subnet, dns_only] = pick(
            dns,
            [
                "resolver-ip",
                "qtype",
                "qclass",
                "qname",
                "c-subnet",
                "dns-only",
            ],
        );
        self.sender = required(
            resolver,
            |text| parse_address(text.as_bytes()),
            "resolver-ip must be an IP address",
        )?;
        let is_type = |text: &str| {
            matches!(text, "A" | "AAAA") || (self.dialect == Dialect::Draft01 && is_token(text))
        };
        let qtype = required(
            qtype,
            |text| is_type(text).then_some(text),
            "qtype must be A or AAAA",
        )?;
        required(
            qclass,
            |text| (text == "IN").then_some(()),
            "qclass must be IN",
        )?;
        self.subject = required(
            qname,
            |text| self.set_host(text, HostKey::new).map(|()| text),
            "qname must be a host name in ASCII",
        )?;
        self.protocol = Protocol::Dns(DnsRequest {
            subnet: strings(subnet).next().and_then(try_prefix),
            wants_ipv6: qtype == "AAAA",
            at_apex: false,
            surrogates_only: dns_only.and_then(Json::as_bool).unwrap_or(false),
        });
        if self.dialect == Dialect::Rfc7975 && subnet.and_then(Json::as_array).is_some() {
            self.dialect = Dialect::Svta;
        }
        Ok(())
    }

    fn read_http(&mut self, http: Json<'_, 'a>) -> Result<(), Error> {
        const REQUIRED: [&str; 4] = ["c-ip", "cs-uri", "cs-method", "cs-version"];
        let [client, uri, method, version] = pick(http, REQUIRED);
        self.sender = required(
            client,
            |text| parse_address(text.as_bytes()),
            "c-ip must be an IP address",
        )?;
        let split = |text| {
            let uri = Uri::parse(text)?;
            self.set_host(uri.authority, HostKey::from_authority)?;
            self.subject = text;
            Some(uri)
        };
        let Uri {
            scheme,
            authority,
            target,
        } = required(
            uri,
            split,
            "cs-uri must be an absolute http or https URI, without spaces or controls",
        )?;
        let method = required(
            method,
            |text| is_token(text).then_some(text),
            "cs-method must be an HTTP method",
        )?;
        let is_version = |text: &'a str| {
            text.strip_prefix("HTTP/")
                .is_some_and(is_token)
                .then_some(text)
        };
        let version = required(
            version,
            is_version,
            "cs-version must be an HTTP version, such as HTTP/1.1",
        )?;
        self.protocol = Protocol::Http(HttpRequest {
            method,
            version,
            ..HttpRequest::get(scheme, authority, target)
        });
        if http.member_count() > REQUIRED.len() {
            self.read_headers(http);
        }
        Ok(())
    }

    #[inline(always)]
    fn set_host(&mut self, host: &'a str, normalise: fn(&str) -> Option<HostKey>) -> Option<()> {
        self.host = host;
        if !HostKey::is_key(host) {
            self.host_key = Some(normalise(host)?);
        }
        Some(())
    }

    fn read_headers(&mut self, http: Json<'_, 'a>) {
        let headers = http.members().filter(|(key, _)| key.ends_with(')'));
        let headers =
            headers.filter_map(|(key, value)| Some((header_name(key, "cs")?, value.as_str()?)));
        let headers = headers.filter(|(_, value)| !breaks_a_field(value));
        self.headers.0.extend(headers.take(MAX_HEADERS));
    }
}

#[inline(always)]
fn required<'a, T>(
    value: Option<Json<'_, 'a>>,
    read: impl FnOnce(&'a str) -> Option<T>,
    otherwise: &'static str,
) -> Result<T, Error> {
    value
        .and_then(Json::as_str)
        .and_then(read)
        .ok_or(Error::malformed(otherwise))
}

/// Whether `text` is an HTTP token (RFC 9110 §5.6.2).
fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| IS_IN_TOKEN[usize::from(byte)])
}

const IS_IN_TOKEN: [bool; 256] = {
    let mut table = [false; 256];
    let mut byte = 0u8;
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric()
            || matches!(byte, b'!' | b'#'..=b'\'' | b'*' | b'+' | b'-' | b'.' | b'^'..=b'`' | b'|' | b'~');
        byte += 1;
    }
    table
};

/// The most IDs in a `cdn-path`. No real chain is nearly this long, and a longer one is refused as
/// too many hops.
const MAX_CDN_PATH: usize = 16;
/// The most headers that are read of a request. Further ones are ignored.
const MAX_HEADERS: usize = 24;
