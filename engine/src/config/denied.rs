//! The keys that say where a denied client is sent.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use cdni_policy::{Host, HostKey, Uri};

use super::reader::{Section, Value};
use crate::base::fault::Placed;

/// What a client gets who may not have a site's content.
#[derive(Debug, Default)]
pub struct Denied {
    /// The DNS answer, if the configuration gives one.
    pub target: Option<Placed<DeniedTarget>>,
    /// The URL that an HTTP viewer is redirected to in place of a 403.
    pub url: Option<Placed<String>>,
}

#[derive(Debug)]
pub enum DeniedTarget {
    Name(Host),
    Addresses(Vec<IpAddr>),
}

impl Denied {
    pub(super) fn read(section: &Section<'_>) -> Self {
        Self {
            target: section.get("denied-target").and_then(|value| {
                Some(Placed {
                    value: read_target(value)?,
                    place: value.place(),
                })
            }),
            url: section.get("denied-url").and_then(|value| {
                Some(Placed {
                    value: value.convert(checked_url)?,
                    place: value.place(),
                })
            }),
        }
    }

    /// Returns the name that a denied client is sent to by DNS, if the target is one.
    pub fn alias(&self) -> Option<&str> {
        match &self.target.as_ref()?.value {
            DeniedTarget::Name(name) => Some(name.as_str()),
            DeniedTarget::Addresses(_) => None,
        }
    }

    /// Returns the target's addresses. A family of which it has none gets the unspecified address,
    /// because a resolver could keep an empty answer for clients that are not denied.
    pub fn addresses(&self, wants_ipv6: bool) -> &[IpAddr] {
        match self.target.as_ref().map(|target| &target.value) {
            Some(DeniedTarget::Addresses(all))
                if all.iter().any(|it| it.is_ipv6() == wants_ipv6) =>
            {
                all
            }
            _ => &UNSPECIFIED,
        }
    }

    /// Returns the hosts that denied clients are sent to, each with the place of its key.
    pub fn hosts(&self) -> impl Iterator<Item = Placed<String>> {
        let by_dns = self.target.iter().filter_map(|target| {
            Some(Placed {
                value: self.alias()?.to_owned(),
                place: target.place.clone(),
            })
        });
        let by_http = self.url.iter().filter_map(|url| {
            let host = HostKey::from_authority(Uri::parse(&url.value)?.authority)?;
            Some(Placed {
                value: host.as_str().to_owned(),
                place: url.place.clone(),
            })
        });
        by_dns.chain(by_http)
    }
}

fn read_target(value: Value<'_>) -> Option<DeniedTarget> {
    let mut names = Vec::new();
    let mut addresses = Vec::new();
    value.non_empty(|entry| {
        match entry.text()?.parse() {
            Ok(address) => addresses.push(address),
            Err(_) => names.push(entry.parse::<Host>()?),
        }
        Some(())
    })?;
    match names.pop() {
        None => Some(DeniedTarget::Addresses(addresses)),
        Some(name) if names.is_empty() && addresses.is_empty() => Some(DeniedTarget::Name(name)),
        Some(_) => value.refuse("write one name, or only addresses"),
    }
}

fn checked_url(text: &str) -> Result<String, &'static str> {
    let without_fragment = text.split('#').next().unwrap_or_default();
    let has_host = Uri::parse(without_fragment)
        .is_some_and(|uri| HostKey::from_authority(uri.authority).is_some());
    if has_host && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        Ok(text.into())
    } else {
        Err(
            "write a whole URL like \"https://www.example.com/blocked\", and percent-encode spaces and what is not ASCII",
        )
    }
}

const UNSPECIFIED: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::UNSPECIFIED),
    IpAddr::V6(Ipv6Addr::UNSPECIFIED),
];
