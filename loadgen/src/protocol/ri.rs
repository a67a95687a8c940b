//! This module writes an upstream CDN's request over the Redirection interface (RFC 7975), and
//! checks the response.

use std::borrow::Cow;
use std::fmt::Write;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use cdni_io::http1::{Response, values};
use ipnet::IpNet;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::{WrongAnswer, append, http};
use crate::options::{Dialect, RiOptions, Viewer};
use crate::workload::Request;

pub struct Ri {
    viewer: Viewer,
    dialect: Dialect,
    /// Every request starts with this text, which ends before the value of `Content-Length`.
    head: String,
    /// Every body ends with this text, from the end of its `http` or `dns` dictionary on.
    tail: String,
}

impl Ri {
    pub fn new(options: &RiOptions) -> anyhow::Result<Self> {
        let dialect = options.dialect;
        let target = options.common.target;
        let path = options
            .ri_path
            .as_deref()
            .unwrap_or(if dialect == Dialect::Svta {
                "/OC/RRI/routing_request"
            } else {
                "/ri"
            });
        let kind = if dialect == Dialect::Draft01 {
            "application/cdni.redirection"
        } else {
            "application/cdni; ptype=redirection-"
        };
        let mut head = format!(
            "POST {path} HTTP/1.1\r\nHost: {target}\r\nContent-Type: {kind}request\r\nAccept: {kind}response\r\n"
        );
        if let Some(line) = crate::lists::read(options.token_file.as_deref(), |token| {
            Ok(format!("Authorization: Bearer {token}\r\n"))
        })?
        .first()
        {
            head += line;
        }
        let tail = format!(
            "}},\"cdn-path\":{}}}",
            serde_json::json!([options.provider_id])
        );
        Ok(Self {
            viewer: options.kind,
            dialect,
            head: head + "Content-Length: ",
            tail,
        })
    }

    pub fn write(
        &self,
        request: &Request<'_>,
        keep_alive: bool,
        body: &mut Vec<u8>,
        out: &mut Vec<u8>,
    ) {
        body.clear();
        if self.viewer == Viewer::Http {
            let client = request
                .client
                .map_or(OWN_ADDRESS, |client| client.address());
            append(
                body,
                &[
                    r#"{"http":{"c-ip":""#,
                    client,
                    r#"","cs-uri":"http://"#,
                    request.host,
                ],
            );
            request.write_path(body);
            append(body, &[r#"","cs-method":"GET","cs-version":"HTTP/1.1""#]);
        } else {
            append(
                body,
                &[
                    r#"{"dns":{"resolver-ip":""#,
                    OWN_ADDRESS,
                    r#"","qtype":"A","qclass":"IN","qname":""#,
                    request.name(),
                    "\"",
                ],
            );
            if let Some(client) = request.client {
                let (open, close) = if self.dialect == Dialect::Svta {
                    ("[\"", "\"]")
                } else {
                    ("\"", "\"")
                };
                append(body, &[r#","c-subnet":"#, open, client.prefix(), close]);
            }
        }
        append(body, &[&self.tail]);
        append(out, &[&self.head, itoa::Buffer::new().format(body.len())]);
        http::end_head(keep_alive, out);
        out.extend_from_slice(body);
    }

    /// Appends the redirect's targets to `targets`.
    pub fn check(
        &self,
        request: &Request<'_>,
        response: &Response<'_>,
        scratch: &mut Vec<u8>,
        targets: &mut String,
    ) -> Result<(), WrongAnswer> {
        let mut joined = Vec::new();
        let parsed = serde_json::from_slice::<Body<'_>>(
            response.body.map_or(&[], |body| body.content(&mut joined)),
        );
        if let Ok(Body {
            error: Some(Error { code: code @ 200.. }),
            ..
        }) = parsed
        {
            return Err(format!("RI error {code}").into());
        }
        if response.status != 200 {
            return Err(format!("status {}", response.status).into());
        }
        let media_type = values(response.fields, "content-type")
            .next()
            .and_then(|text| str::from_utf8(text).ok());
        let is_draft = self.dialect == Dialect::Draft01;
        let is_right = |text: &str| match is_draft {
            true => {
                text.starts_with("application/cdni.redirectionresponse")
                    || text.starts_with("application/vnd.cdni.")
            }
            false => text.starts_with("application/cdni") && text.contains("redirection-response"),
        };
        if !media_type.is_some_and(is_right) {
            return Err("not the media type of an RI response".into());
        }
        let body =
            parsed.map_err(|_| "the body is not JSON with the keys that RFC 7975 demands")?;
        let ranges = match (&body.scope, self.dialect == Dialect::Svta) {
            (None, _) => &[][..],
            (Some(Scope::Bare(ranges)), true) | (Some(Scope::Keyed { iprange: ranges }), false) => {
                ranges
            }
            _ => return Err("scope is not spelled as the dialect has it".into()),
        };
        if ranges.iter().any(|range| range.parse::<IpNet>().is_err()) {
            return Err("a scope is not a prefix".into());
        }
        match (self.viewer, body.http, body.dns) {
            (Viewer::Http, Some(answer), None) => {
                scratch.clear();
                append(scratch, &["http://", request.host]);
                request.write_path(scratch);
                if answer.uri.as_bytes() != scratch {
                    return Err("cs-uri is not the one that was asked about".into());
                }
                if !is_draft && (answer.version.is_none() || answer.reason.is_none()) {
                    return Err("not all the keys that RFC 7975 demands".into());
                }
                let location = if is_draft {
                    answer.draft_location
                } else {
                    answer.location
                };
                http::check_redirect(answer.status, location.as_deref(), targets)
            }
            (Viewer::Dns, None, Some(answer)) => answer.check(request, targets),
            _ => Err("not the kind of answer that was asked for".into()),
        }
    }
}

#[derive(Deserialize)]
struct Body<'a> {
    #[serde(borrow)]
    http: Option<HttpAnswer<'a>>,
    #[serde(borrow)]
    dns: Option<DnsAnswer<'a>>,
    scope: Option<Scope>,
    error: Option<Error>,
}

#[derive(Deserialize)]
struct HttpAnswer<'a> {
    #[serde(rename = "sc-status")]
    status: u16,
    #[serde(rename = "sc-version")]
    version: Option<IgnoredAny>,
    #[serde(rename = "sc-reason")]
    reason: Option<IgnoredAny>,
    #[serde(rename = "cs-uri", borrow)]
    uri: Cow<'a, str>,
    #[serde(rename = "sc-(location)", borrow)]
    location: Option<Cow<'a, str>>,
    #[serde(rename = "sc-location", borrow)]
    draft_location: Option<Cow<'a, str>>,
}

#[derive(Deserialize)]
struct DnsAnswer<'a> {
    rcode: u16,
    #[serde(borrow)]
    name: Cow<'a, str>,
    #[serde(default)]
    a: Vec<Ipv4Addr>,
    #[serde(default)]
    aaaa: Vec<Ipv6Addr>,
    #[serde(default)]
    cname: Vec<String>,
}

impl DnsAnswer<'_> {
    fn check(&self, request: &Request<'_>, targets: &mut String) -> Result<(), WrongAnswer> {
        if self.rcode != 0
            || !self
                .name
                .trim_end_matches('.')
                .eq_ignore_ascii_case(request.name())
        {
            return Err("rcode is not 0, or name is not the one that was asked about".into());
        }
        let addresses = self
            .a
            .iter()
            .map(|&address| IpAddr::from(address))
            .chain(self.aaaa.iter().map(|&address| address.into()));
        for address in addresses {
            _ = write!(targets, "{address} ");
        }
        if targets.is_empty() == self.cname.is_empty() {
            return Err("not either addresses or an alias".into());
        }
        for alias in &self.cname {
            let alias = crate::lists::host(alias).map_err(|_| "an alias is not a host name")?;
            _ = write!(targets, "{} ", alias.trim_end_matches('.').to_lowercase());
        }
        targets.pop();
        Ok(())
    }
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Scope {
    Bare(Vec<String>),
    Keyed {
        #[serde(default)]
        iprange: Vec<String>,
    },
}

#[derive(Deserialize)]
struct Error {
    #[serde(rename = "error-code", alias = "code")]
    code: u16,
}

/// This address stands for the resolver, and for the viewer where there is no clients file.
const OWN_ADDRESS: &str = "127.0.0.1";
