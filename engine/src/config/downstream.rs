//! The reading of `[[dcdn]]`.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwapOption;
use cdni_policy::fci::Outage;
use cdni_policy::ri::{Dialect, Recursion};
use cdni_policy::{Host, PrefixLengths, ProviderId, Scheme, Server};

use super::health::Health;
use super::reader::{Section, Value};
use super::response::{OWN_HEADERS, header_name};
use super::source::{self, Source};
use super::{TargetKind, TargetNames, Tls, Token, source_keys};
use crate::base::fault::Placed;
use crate::base::url::Url;
use crate::config::Remote;

/// A downstream CDN, to which viewers are handed.
#[derive(Debug)]
pub struct Dcdn {
    pub name: String,
    pub provider_id: Option<Placed<ProviderId>>,
    pub fci: Option<Source>,
    pub telemetry: Option<Source>,
    pub health: Health,
    /// What is down now. The health monitor sets it, and the next snapshot takes it up.
    pub outage: ArcSwapOption<Outage>,
    pub loop_marks: bool,
    certificate_names: Vec<String>,
    /// The CDN's Redirection interface, if it has one.
    pub remote: Option<Arc<Remote>>,
}

impl Dcdn {
    pub(super) fn read(section: &Section<'_>, names: &mut TargetNames, tls: &Tls) -> Option<Self> {
        let name = names.define(
            section,
            if section.has("ri") {
                TargetKind::RecursiveDcdn
            } else {
                TargetKind::IterativeDcdn
            },
        );
        let provider_id = section.get("provider-id").and_then(Value::placed);

        let url = section.get("ri").and_then(source_keys::peer_url);
        let timeout = section
            .duration("timeout")
            .unwrap_or(Duration::from_millis(200));
        let token = section.get("token-file").and_then(Token::read);
        let access = Some((tls, &token));
        let max_stale = section.duration("max-stale");
        let mut fci = source_keys::read(section, "fci", source::Kind::Advertisement, access);
        if let (Some(fci), Some(max_stale)) = (&mut fci, max_stale) {
            fci.max_stale = max_stale;
        }
        let health = Health::read(section);
        if let Some(fci) = &fci
            && !section.has("ri")
            && !section.has("health")
        {
            section.findings().warn(
                &fci.place,
                "this dCDN has no health, so it keeps its viewers when it dies; \
                 add one, like: health = { path = \"/\" }",
            );
        }
        let telemetry = source_keys::read(section, "telemetry", source::Kind::Telemetry, access);
        let listed = section.list("certificate-names", |name| {
            name.parse::<Host>().map(|name| name.to_string())
        });
        let certificate_names =
            names_or_hosts(listed, url.iter().chain(fci.iter().flat_map(Source::url)));
        let mut recursion = Recursion::default();
        recursion.dialect = section
            .get("dialect")
            .and_then(|it| it.choice(&Dialect::NAMED))
            .unwrap_or_default();
        recursion.request_headers = section.list("request-headers", |value| {
            value.convert(|text| header_name(text, &[]))
        });
        recursion.response_headers = section.list("response-headers", |value| {
            value.convert(|text| header_name(text, OWN_HEADERS))
        });
        recursion.mask = prefix_lengths(section, "client-mask", PrefixLengths::WHOLE);
        let loop_marks = section.flag("loop-marks").unwrap_or(false);
        if !section.has("fci") && !section.has("ri") {
            section.error("dcdn has neither fci nor ri; add one, like: fci = \"isp.json\"");
        }
        let name = name?;
        let remote = url.and_then(|url| {
            let tls = match url.scheme {
                Scheme::Https => Some((
                    tls.peer_client
                        .clone()
                        .unwrap_or_else(cdni_io::tls::system_client),
                    section
                        .findings()
                        .check(section.place(), url.server_name())?,
                )),
                Scheme::Http => None,
            };
            Some(Arc::new(Remote {
                name: name.as_str().into(),
                addresses: Remote::addresses_of(&url),
                url,
                recursion,
                timeout,
                tls,
                token,
            }))
        });
        Some(Self {
            name,
            provider_id,
            fci,
            telemetry,
            health,
            outage: ArcSwapOption::empty(),
            loop_marks,
            certificate_names,
            remote,
        })
    }

    /// Whether a caller is this CDN. `names` are those in its certificate, if it came by TLS.
    pub fn accepts(&self, names: Option<&[String]>) -> bool {
        names.is_none_or(|names| {
            names
                .iter()
                .any(|name| self.certificate_names.contains(name))
        })
    }
}

/// Returns the names that a peer's certificate may have: the `listed` ones, or else the hosts of
/// its `https` URLs.
pub(super) fn names_or_hosts<'a>(
    listed: Vec<String>,
    urls: impl Iterator<Item = &'a Url>,
) -> Vec<String> {
    let name = |url: &Url| match (url.scheme, url.endpoint.server()) {
        (Scheme::Https, Server::Name(name)) => Some(name.to_string()),
        _ => None,
    };
    if listed.is_empty() {
        urls.filter_map(name).collect()
    } else {
        listed
    }
}

/// Reads a table with a prefix length for each address family.
pub(super) fn prefix_lengths(
    section: &Section<'_>,
    key: &'static str,
    default: PrefixLengths,
) -> PrefixLengths {
    let read = |lengths: &Section<'_>| {
        let length = |key, most, default| {
            lengths
                .integer(key, 0..=most)
                .map_or(default, |length| length as u8)
        };
        Some(PrefixLengths {
            ipv4: length("ipv4", 32, default.ipv4),
            ipv6: length("ipv6", 128, default.ipv6),
        })
    };
    section
        .get(key)
        .and_then(|value| value.section(read))
        .unwrap_or(default)
}
