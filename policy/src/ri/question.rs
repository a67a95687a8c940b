//! Writing requests to a downstream CDN (RFC 7975 §4.4.1, §4.5.1).

use std::net::IpAddr;

use ipnet::IpNet;

use crate::geo::footprint::PrefixLengths;
use crate::model::answer::Answer;
use crate::model::refusal::Refusal;
use crate::model::request::{HttpRequest, Protocol, Request};
use crate::ri::cache::Hit;
use crate::ri::dialect::Dialect;
use crate::syntax::json::{write_address, write_array, write_number, write_prefix, write_string};
use crate::syntax::name::ProviderId;

/// The settings for asking a downstream CDN over the RI.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recursion {
    /// The dialect that the CDN speaks.
    pub dialect: Dialect,
    /// The names of the viewer's headers that the CDN is told, in lower case.
    pub request_headers: Vec<String>,
    /// The names of the headers that the CDN may give the viewer, in lower case.
    pub response_headers: Vec<String>,
    /// The number of bits of an address that the CDN is told (§5.2).
    pub mask: PrefixLengths,
}

impl Default for Recursion {
    fn default() -> Self {
        Self {
            dialect: Dialect::default(),
            request_headers: Vec::new(),
            response_headers: Vec::new(),
            mask: PrefixLengths::WHOLE,
        }
    }
}

/// What downstream CDNs have said, as far as it is known without waiting.
pub trait Answers {
    /// The answer to `question`.
    fn recall(&self, question: &Question<'_>) -> Recall<'_>;
}

/// What is known of a [`Question`].
#[derive(Debug, Clone, Copy)]
pub enum Recall<'a> {
    /// The CDN has given this answer.
    Answered(Hit<'a>),
    /// The CDN was asked, and gave no usable redirect.
    Declined(Refusal),
    /// The CDN is not being asked about anyone.
    Suspended,
    /// The CDN must be asked.
    Unknown,
}

/// One request for one downstream CDN.
#[derive(Debug, Clone, Copy)]
pub struct Question<'a> {
    pub(crate) to: &'a str,
    pub(crate) recursion: &'a Recursion,
    pub(crate) request: Request<'a>,
    /// The client subnet, if the CDN is told it.
    pub(crate) subnet: Option<IpNet>,
    /// Whether `subnet` is private space that our route does not know. Each resolver may have a
    /// network of its own there.
    pub(crate) is_subnet_foreign: bool,
    pub(crate) max_hops: Option<u32>,
}

impl<'a> Question<'a> {
    /// The name of the downstream CDN.
    pub fn to(&self) -> &'a str {
        self.to
    }

    /// The settings for asking the CDN.
    pub fn recursion(&self) -> &'a Recursion {
        self.recursion
    }

    /// The client as the CDN is told it: `c-subnet`, or else the one address.
    pub fn client(&self) -> IpNet {
        match self.subnet {
            Some(subnet) => self.recursion.mask.widen(subnet),
            None => self.sender().into(),
        }
    }

    /// The `resolver-ip` that the CDN is told beside a `c-subnet`. An answer whose scope does not
    /// hold the client may be reused only for the same resolver (§4.6).
    pub fn resolver(&self) -> Option<IpAddr> {
        self.subnet.map(|_| self.sender())
    }

    /// The `qname` or `cs-uri`, by which a reply is checked.
    pub fn subject(&self) -> String {
        match &self.request.protocol {
            Protocol::Dns(_) => self.request.host.into(),
            Protocol::Http(http) => uri_parts(http).concat(),
        }
    }

    /// Appends the cache key. Two questions have the same key exactly if they differ in nothing but
    /// the client and the [`resolver`](Self::resolver) (§4.6).
    pub fn write_key(&self, out: &mut Vec<u8>) {
        // UTF-8 never has the bytes 0xfe and 0xff, so they can end a field.
        let write_field = |out: &mut Vec<u8>, text: &str| {
            out.extend_from_slice(text.as_bytes());
            out.push(0xff);
        };
        write_field(out, self.to);
        let hops = self.hops().map_or(0, |hops| hops.saturating_add(1));
        out.extend_from_slice(&hops.to_le_bytes());
        let cdn_path = self.request.chain.cdn_path;
        out.push(cdn_path.len() as u8);
        for id in cdn_path {
            write_field(out, id);
        }
        match &self.request.protocol {
            Protocol::Dns(dns) => {
                out.push(u8::from(dns.wants_ipv6) | u8::from(dns.surrogates_only) << 1);
                write_field(out, self.request.host);
                if self.is_subnet_foreign {
                    write_address(out, self.sender());
                }
            }
            Protocol::Http(http) => {
                out.push(4 + http.scheme as u8);
                for text in [http.authority, http.target, http.method, http.version] {
                    write_field(out, text);
                }
                for name in &self.recursion.request_headers {
                    http.headers
                        .each(name, &mut |value| write_field(out, value));
                    out.push(0xfe);
                }
            }
        }
    }

    /// Appends the body of the request, as the CDN `own`.
    pub fn write(&self, own: &ProviderId, out: &mut Vec<u8>) {
        match &self.request.protocol {
            Protocol::Dns(dns) => {
                out.extend_from_slice(br#"{"dns":{"resolver-ip":"#);
                write_address(out, self.sender());
                out.extend_from_slice(br#","qtype":"#);
                write_string(out, &[if dns.wants_ipv6 { "AAAA" } else { "A" }]);
                out.extend_from_slice(br#","qclass":"IN","qname":"#);
                write_string(out, &[self.request.host]);
                if self.subnet.is_some() {
                    out.extend_from_slice(br#","c-subnet":"#);
                    match self.recursion.dialect {
                        Dialect::Svta => write_array(out, [self.client()], write_prefix),
                        _ => write_prefix(out, self.client()),
                    }
                }
                if dns.surrogates_only {
                    out.extend_from_slice(br#","dns-only":true"#);
                }
            }
            Protocol::Http(http) => self.write_http(http, out),
        }
        out.extend_from_slice(br#"},"cdn-path":"#);
        let path = self
            .request
            .chain
            .cdn_path
            .iter()
            .copied()
            .chain([own.as_str()]);
        write_array(out, path, |out, id| write_string(out, &[id]));
        if let Some(hops) = self.hops() {
            out.extend_from_slice(br#","max-hops":"#);
            write_number(out, hops);
        }
        out.push(b'}');
    }

    /// The length of the prefix whose clients would all make this same request.
    pub(crate) fn same_question_scope(&self) -> u8 {
        let routed_on = if self.is_subnet_foreign {
            self.sender().into()
        } else {
            self.client()
        };
        self.recursion.mask.widen(routed_on).prefix_len()
    }

    fn write_http(&self, http: &HttpRequest<'_>, out: &mut Vec<u8>) {
        out.extend_from_slice(br#"{"http":{"c-ip":"#);
        write_address(out, self.sender());
        out.extend_from_slice(br#","cs-uri":"#);
        write_string(out, &uri_parts(http));
        out.extend_from_slice(br#","cs-method":"#);
        write_string(out, &[http.method]);
        out.extend_from_slice(br#","cs-version":"#);
        write_string(out, &[self.recursion.dialect.http_version(http.version)]);
        for name in &self.recursion.request_headers {
            let mut values = Vec::new();
            http.headers
                .each(name, &mut |value| values.push(value.to_owned()));
            if values.is_empty() {
                continue;
            }
            out.push(b',');
            match self.recursion.dialect {
                Dialect::Draft01 => write_string(out, &["cs(", &capitalised(name), ")"]),
                _ => write_string(out, &["cs-(", name, ")"]),
            }
            out.push(b':');
            let separator = if name == "cookie" { "; " } else { ", " };
            write_string(out, &[&values.join(separator)]);
        }
    }

    fn sender(&self) -> IpAddr {
        self.recursion
            .mask
            .widen(self.request.sender.to_canonical().into())
            .addr()
    }

    /// The `max-hops` to send. A count that came in the draft's terms goes on in them. No other is
    /// raised, so a chain never grows.
    fn hops(&self) -> Option<u32> {
        let in_draft =
            self.request.chain.counts_receiver && self.recursion.dialect == Dialect::Draft01;
        self.max_hops
            .map(|hops| hops.saturating_add(in_draft.into()))
    }
}

impl<'a> Hit<'a> {
    /// Wraps an answer that has just been received for `client`.
    pub fn fresh(answer: &'a Answer, client: IpNet) -> Self {
        let around = answer
            .scope
            .iter()
            .filter(|range| range.contains(&client.addr()));
        let scope = around
            .map(IpNet::prefix_len)
            .min()
            .unwrap_or(client.prefix_len());
        Self {
            answer,
            scope,
            max_age: answer.max_age,
            wants_refresh: false,
        }
    }
}

fn uri_parts<'a>(http: &HttpRequest<'a>) -> [&'a str; 4] {
    [http.scheme.as_str(), "://", http.authority, http.target]
}

fn capitalised(name: &str) -> String {
    let word = |word: &str| {
        word.split_at_checked(1)
            .map_or(word.into(), |(first, rest)| first.to_uppercase() + rest)
    };
    name.split('-').map(word).collect::<Vec<_>>().join("-")
}
