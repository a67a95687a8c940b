//! The one form that a request has, whichever door it came through.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::syntax::uri::Scheme;

/// A viewer's question: which server should I use?
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    /// The host asked for, as a [`HostKey`](crate::HostKey) gives it.
    pub host: &'a str,
    /// The address of the viewer for HTTP, and of their resolver for DNS.
    pub sender: IpAddr,
    /// The parts of the request that are particular to DNS or HTTP.
    pub protocol: Protocol<'a>,
    /// The CDNs that have handled the request before us.
    pub chain: Chain<'a>,
}

impl<'a> Request<'a> {
    /// Returns the same request for another host.
    pub fn with_host(mut self, host: &'a str) -> Self {
        if let Protocol::Http(http) = &mut self.protocol {
            http.authority = host;
        }
        Self { host, ..self }
    }
}

/// How the viewer asks.
#[derive(Debug, Clone, Copy)]
pub enum Protocol<'a> {
    /// The viewer asks by a DNS query.
    Dns(DnsRequest),
    /// The viewer asks by an HTTP request.
    Http(HttpRequest<'a>),
}

/// The DNS part of a [`Request`].
#[derive(Debug, Clone, Copy, Default)]
pub struct DnsRequest {
    /// The client subnet, as it was sent (RFC 7871).
    pub subnet: Option<IpNet>,
    /// Whether the query is for AAAA.
    pub wants_ipv6: bool,
    /// Whether the name is a zone's apex, where no alias can stand.
    pub at_apex: bool,
    /// Whether only surrogates will do, not another router (`dns-only`, RFC 7975 §4.4.1).
    pub surrogates_only: bool,
}

/// The HTTP part of a [`Request`].
#[derive(Debug, Clone, Copy)]
pub struct HttpRequest<'a> {
    /// The scheme that the viewer used.
    pub scheme: Scheme,
    /// The host and port, as the viewer wrote them.
    pub authority: &'a str,
    /// The path and query, as the viewer wrote them.
    pub target: &'a str,
    /// The method, such as `GET`.
    pub method: &'a str,
    /// The protocol version, such as `HTTP/1.1`.
    pub version: &'a str,
    /// The viewer's header fields.
    pub headers: &'a dyn Headers,
    /// Whether a step must decline if its URL is plain HTTP.
    pub https_only: bool,
}

/// A viewer's header fields. `()` has none.
pub trait Headers: std::fmt::Debug {
    /// Gives `take` the value of each field called `name`, in any letter case.
    fn each(&self, name: &str, take: &mut dyn FnMut(&str));
}

impl Headers for () {
    fn each(&self, _name: &str, _take: &mut dyn FnMut(&str)) {}
}

impl<'a> HttpRequest<'a> {
    /// An HTTP/1.1 GET.
    pub fn get(scheme: Scheme, authority: &'a str, target: &'a str) -> Self {
        Self {
            scheme,
            authority,
            target,
            method: "GET",
            version: "HTTP/1.1",
            headers: &(),
            https_only: false,
        }
    }

    /// The status to redirect with. Clients turn a POST into a GET on 301 and 302, so methods other
    /// than GET and HEAD get the status that keeps them (RFC 9110 §15.4).
    pub(crate) fn redirect_status(&self, wanted: u16) -> u16 {
        match (self.method, wanted) {
            ("GET" | "HEAD", _) => wanted,
            (_, 301 | 308) => 308,
            _ => 307,
        }
    }
}

/// The way that a request has come (RFC 7975 §4.8). It is empty for a viewer's own request.
#[derive(Debug, Clone, Copy, Default)]
pub struct Chain<'a> {
    /// The provider IDs, first CDN first.
    pub cdn_path: &'a [&'a str],
    /// The length that `cdn_path` may grow to.
    pub max_hops: Option<u32>,
    /// Whether, as in draft-01, our own ID counts when we decide to hand the request on.
    pub counts_receiver: bool,
    /// Whether the last CDN of `cdn_path` is asking over the RI, and not the viewer.
    pub is_recursive: bool,
    /// Whether the request's loop marks have our own ID. Only our pools may take it then.
    pub has_returned: bool,
    /// Whether the loop marks have our own ID last or twice, or their hop count is 0. Even a peer's
    /// cache miss is then in a loop.
    pub is_circling: bool,
}
