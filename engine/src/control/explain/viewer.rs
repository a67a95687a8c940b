//! The request that is to be explained.

use std::collections::HashMap;

use cdni_policy::{Chain, DnsRequest, Host, HttpRequest, Protocol, Request, Scheme, parse_prefix};
use ipnet::IpNet;

/// A viewer's request, as the operator gives it.
#[derive(clap::Args)]
pub struct Viewer {
    /// The host that the viewer asks for
    #[arg(long)]
    pub host: Host,
    /// The viewer's address; with --dns, it may be a subnet
    #[arg(long, value_name = "IP", value_parser = parse_prefix)]
    pub client: IpNet,
    /// Ask by DNS instead of HTTP
    #[arg(long)]
    pub dns: bool,
    /// The path and query
    #[arg(long, default_value = "/", value_parser = crate::base::url::path)]
    pub path: String,
    /// Ask by HTTPS
    #[arg(long, conflicts_with = "dns")]
    pub https: bool,
}

impl Viewer {
    pub fn from_query(query: &HashMap<String, String>) -> Result<Self, String> {
        let text = |name| {
            query
                .get(name)
                .map(|text| text.trim())
                .filter(|text| !text.is_empty())
        };
        let required =
            |name| text(name).ok_or("ask like /explain?host=video.example.com&client=198.51.100.7");
        let flag = |name| {
            query
                .get(name)
                .is_some_and(|value| !["0", "false"].contains(&value.as_str()))
        };
        Ok(Self {
            host: required("host")?
                .parse()
                .map_err(|error| format!("host: {error}"))?,
            client: parse_prefix(required("client")?)
                .map_err(|error| format!("client: {error}"))?,
            path: crate::base::url::path(text("path").unwrap_or("/"))
                .map_err(|error| format!("path: {error}"))?,
            dns: flag("dns"),
            https: flag("https"),
        })
    }

    pub fn request(&self) -> Request<'_> {
        let host = self.host.as_str();
        let sender = self.client.addr();
        let protocol = if self.dns {
            Protocol::Dns(DnsRequest {
                subnet: Some(self.client.trunc()),
                wants_ipv6: sender.is_ipv6(),
                ..DnsRequest::default()
            })
        } else {
            let scheme = if self.https {
                Scheme::Https
            } else {
                Scheme::Http
            };
            Protocol::Http(HttpRequest::get(scheme, host, &self.path))
        };
        Request {
            host,
            sender,
            protocol,
            chain: Chain::default(),
        }
    }
}
