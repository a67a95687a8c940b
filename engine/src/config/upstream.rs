//! The reading of `[[ucdn]]`.

use cdni_policy::{Host, HostPattern, HttpTarget, ProviderId, Scheme};

use super::capacity::CapacityLimit;
use super::downstream::names_or_hosts;
use super::pool::read_shape;
use super::reader::{Section, Value};
use super::source::{Kind, Source};
use super::{SiteContext, SiteSettings, Tls, Token, source_keys};
use crate::base::fault::Placed;

/// An upstream CDN, which hands viewers to us.
#[derive(Debug)]
pub struct Ucdn {
    pub provider_id: Placed<ProviderId>,
    pub hosts: Vec<Placed<HostPattern>>,
    pub settings: SiteSettings,
    pub metadata: Option<Source>,
    pub surrogate_metadata: Vec<String>,
    pub dns_target: Option<Placed<Host>>,
    pub http_target: Option<Placed<HttpTarget>>,
    pub fallback_target: Option<HttpTarget>,
    /// Whether we deliver for this CDN by HTTP, and whether by HTTPS.
    pub delivers: [bool; 2],
    pub capacity_limits: Vec<CapacityLimit>,
    certificate_names: Vec<String>,
    token: Option<Token>,
}

impl Ucdn {
    pub(super) fn read(
        section: &Section<'_>,
        context: &SiteContext<'_>,
        tls: &Tls,
    ) -> Option<Self> {
        let provider_id = section
            .required("provider-id", "\"AS64510:0\"")
            .and_then(Value::placed);
        // With metadata, which names hosts too, the list may be absent or empty.
        let hosts = if section.has("metadata") {
            section.list("hosts", Value::placed)
        } else {
            section
                .required("hosts", "[\"video.example.com\"]")
                .and_then(|hosts| hosts.non_empty(Value::placed))
                .unwrap_or_default()
        };
        let settings = SiteSettings::read(section, context);
        let token = section.get("token-file").and_then(Token::read);
        // Every surrogate acquires its content somewhere.
        let mut surrogate_metadata = vec!["MI.SourceMetadata".to_owned()];
        surrogate_metadata
            .extend(section.list("surrogate-metadata", |kind| kind.text().map(String::from)));
        if section.has("signing") {
            surrogate_metadata.push("MI.UriSigning".into());
        }
        surrogate_metadata.dedup();
        let max_stale = section.duration("max-stale");
        let link_origins = section.list("link-origins", source_keys::peer_url);
        let metadata = source_keys::read(
            section,
            "metadata",
            Kind::Metadata(surrogate_metadata.clone()),
            Some((tls, &token)),
        )
        .map(|source| Source {
            max_stale: max_stale.unwrap_or(source.max_stale),
            link_origins,
            ..source
        });
        let listed = section.list("certificate-names", |name| {
            name.parse::<Host>().map(|name| name.to_string())
        });
        let certificate_names = names_or_hosts(
            listed,
            metadata
                .iter()
                .flat_map(Source::url)
                .filter(|_| token.is_none()),
        );
        if tls.peer_client.is_some() && certificate_names.is_empty() && token.is_none() {
            section.findings().warn(
                section.place(),
                "no caller can speak as this uCDN; add certificate-names",
            );
        }
        let protocol = |value: Value<'_>| {
            value.choice(&[("http/1.1", Scheme::Http), ("https/1.1", Scheme::Https)])
        };
        let protocols = section
            .get("delivery-protocols")
            .and_then(|list| list.non_empty(protocol));
        let table = |key, read: fn(&Section<'_>) -> Option<Placed<HttpTarget>>| {
            section.get(key)?.section(read)
        };
        let dns_target = section.get("dns-target").and_then(|it| {
            it.section(|it| it.required("host", "\"ucdn.cdn.example.com\"")?.placed())
        });
        let http_target = table("http-target", read_http_target);
        let fallback_target = table("fallback-target", read_fallback).map(|it| it.value);
        let capacity_limits = section.sections("capacity-limits", CapacityLimit::read);
        Some(Self {
            provider_id: provider_id?,
            settings: settings?,
            delivers: [Scheme::Http, Scheme::Https]
                .map(|it| protocols.as_ref().is_none_or(|listed| listed.contains(&it))),
            hosts,
            metadata,
            surrogate_metadata,
            dns_target,
            http_target,
            fallback_target,
            capacity_limits,
            certificate_names,
            token,
        })
    }

    /// Returns the sources from which its capacity limits take their `current`.
    pub fn capacity_sources(&self) -> impl Iterator<Item = &Source> {
        let currents = self.capacity_limits.iter().flat_map(|limit| &limit.current);
        currents.map(|current| &current.source)
    }

    pub(super) fn needs_certificate(&self) -> bool {
        self.token.is_none() || !self.certificate_names.is_empty()
    }

    /// Whether a caller is this CDN. `names` are those in its certificate, if it came by TLS.
    pub fn accepts<'a>(
        &self,
        names: Option<&[String]>,
        authorization: impl FnOnce() -> Option<&'a str>,
    ) -> bool {
        let is_certified = names.is_none_or(|names| {
            !self.needs_certificate()
                || names
                    .iter()
                    .any(|name| self.certificate_names.contains(name))
        });
        is_certified
            && self
                .token
                .as_ref()
                .is_none_or(|token| token.is_in(authorization()))
    }
}

fn read_http_target(section: &Section<'_>) -> Option<Placed<HttpTarget>> {
    let host = section.required("host", "\"rr.cdn.example.com\"");
    let shape = read_shape(section);
    Some(Placed {
        value: HttpTarget {
            host: host?.parse()?,
            shape,
        },
        place: section.place().clone(),
    })
}

fn read_fallback(section: &Section<'_>) -> Option<Placed<HttpTarget>> {
    let shape = cdni_policy::UrlShape {
        scheme: section.parse("scheme"),
        ..Default::default()
    };
    let host = section
        .required("host", "\"fallback.example.com\"")?
        .parse()?;
    Some(Placed {
        value: HttpTarget { host, shape },
        place: section.place().clone(),
    })
}
