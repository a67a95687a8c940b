//! The keys of `health` that fit a probe to one kind of server.

use cdni_policy::{Endpoint, Scheme};
use http::{HeaderName, HeaderValue};

use super::reader::{Section, Value};
use super::response::{OWN_HEADERS, header_name};

/// What a probe does at an address.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ProbeProtocol {
    /// The probe only opens a connection.
    Tcp,
    /// The probe sends a GET.
    Get(Scheme),
}

/// How a probe differs from a viewer's request, and what it expects. The default changes nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct ProbeOptions {
    /// The `Host` header and the TLS name, in place of the server's own.
    pub host: Option<Endpoint>,
    /// The only port that is probed, in place of those that viewers use.
    pub port: Option<u16>,
    /// The values may be secrets, so they are marked as sensitive.
    pub headers: Vec<(HeaderName, HeaderValue)>,
    /// The statuses that pass. If there are none, the server's role decides.
    pub statuses: Vec<u16>,
    /// Text that the reply's body must contain.
    pub body: Option<String>,
    pub skips_verification: bool,
}

impl ProbeOptions {
    pub(super) const KEYS: [&str; 6] = ["port", "host", "headers", "status", "body", "verify"];

    pub(super) fn read(section: &Section<'_>, protocol: Option<ProbeProtocol>) -> Self {
        let status = |value: Value<'_>| value.integer(200..=599).map(|code| code as u16);
        let body = |value: Value<'_>| match value.text()? {
            "" => value.refuse("write the text that the reply must contain, like \"OK\""),
            text => Some(text.to_owned()),
        };
        let options = Self {
            host: section.parse("host"),
            port: section.integer("port", 1..=65_535).map(|port| port as u16),
            headers: section
                .get("headers")
                .and_then(read_headers)
                .unwrap_or_default(),
            statuses: section
                .get("status")
                .and_then(|list| list.non_empty(status))
                .unwrap_or_default(),
            body: section.get("body").and_then(body),
            skips_verification: section.flag("verify") == Some(false),
        };
        options.check(section, protocol);
        options
    }

    /// Tells whether any option has a part in the request or the reply.
    pub fn needs_request(&self) -> bool {
        let only_port = Self {
            port: self.port,
            ..Self::default()
        };
        *self != only_port
    }

    /// Notes the keys that make no sense together.
    fn check(&self, section: &Section<'_>, protocol: Option<ProbeProtocol>) {
        if protocol == Some(ProbeProtocol::Tcp) {
            let keys = Self::KEYS.into_iter().filter(|key| *key != "port");
            for value in keys.filter_map(|key| section.get(key)) {
                value.refuse::<()>(
                    "protocol = \"tcp\" only opens a connection; \
                     remove this key, or use \"http\" or \"https\"",
                );
            }
        }
        let has_no_body = |status: &u16| matches!(status, 204 | 205 | 304);
        if let Some(body) = section.get("body")
            && !self.statuses.is_empty()
            && self.statuses.iter().all(has_no_body)
        {
            body.refuse::<()>("a reply with this status has no body; remove one of the two");
        }
        if let Some(verify) = section.get("verify")
            && protocol == Some(ProbeProtocol::Get(Scheme::Http))
        {
            section.findings().warn(
                &verify.place(),
                "verify has no effect with protocol = \"http\"; remove it, or use \"https\"",
            );
        }
    }
}

/// Reads `headers`. No message shows a value.
fn read_headers(table: Value<'_>) -> Option<Vec<(HeaderName, HeaderValue)>> {
    let mut headers = table.entries(|name, value| {
        let name = match header_name(name, OWN_HEADERS) {
            Ok(name) if name == "host" => {
                return value.refuse("write the Host header as health.host");
            }
            Ok(name) => name,
            Err(error) => return value.refuse(error),
        };
        let text = value.text()?;
        let Some(mut text) = HeaderValue::from_str(text).ok().filter(|_| text.is_ascii()) else {
            return value.refuse(format!("write the value of {name} in printable ASCII"));
        };
        text.set_sensitive(true);
        Some((name.parse::<HeaderName>().ok()?, text))
    })?;
    headers.sort_by(|(one, _), (other, _)| one.as_str().cmp(other.as_str()));
    match headers.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        Some(pair) => table.refuse(format!("{} is listed twice; remove one", pair[0].0)),
        None => Some(headers),
    }
}
