//! Our metadata for one downstream CDN (RFC 8006 §4.1, RFC 8804 §3).

use std::collections::HashSet;
use std::sync::Arc;

use cdni_policy::{HostPattern, mi};
use serde_json::{Value, json};

use crate::config::{Config, SiteSettings};
use crate::snapshot::Publication;

/// For the dCDN called `name`. `received` has each `[[ucdn]]`'s own HostIndex, which a transit CDN passes on.
pub fn host_index(
    config: Arc<Config>,
    name: String,
    received: Arc<[Option<Arc<Value>>]>,
) -> Arc<Publication> {
    Publication::new("application/cdni; ptype=MI.HostIndex", move || {
        let (mut hosts, mut seen) = (Vec::new(), HashSet::new());
        let received = config.services.iter().map(|_| &None).chain(received.iter());
        for ((listed, settings), received) in config
            .sites()
            .zip(received)
            .filter(|((_, settings), _)| settings.leads_to(&name))
        {
            let passed_on = received
                .iter()
                .filter_map(|index| index["hosts"].as_array())
                .flatten();
            let passed_on = passed_on.filter_map(|entry| {
                Some((
                    entry["host"].as_str()?.to_lowercase(),
                    redistributed(entry["host-metadata"].clone()),
                ))
            });
            // §4.1.2 has no wildcards.
            let listed = listed
                .iter()
                .filter(|host| matches!(host.value, HostPattern::Exact(_)));
            for (host, metadata) in passed_on
                .chain(listed.map(|host| (host.value.to_string(), settings.published.clone())))
            {
                if seen.insert(host.clone()) {
                    hosts.push(
                        json!({"host": host, "host-metadata": with_our_own(metadata, settings)}),
                    );
                }
            }
        }
        json!({"hosts": hosts})
    })
}

/// §3.2: what we do not understand, and is not safe to pass on as it is, must be marked.
fn redistributed(mut metadata: Value) -> Value {
    if metadata["safe-to-redistribute"] == false {
        let kind = metadata["generic-metadata-type"]
            .as_str()
            .unwrap_or_default();
        if !mi::ENFORCED_TYPES
            .iter()
            .any(|known| known.eq_ignore_ascii_case(kind))
        {
            metadata["incomprehensible"] = true.into();
        }
    }
    match &mut metadata {
        Value::Array(elements) => elements
            .iter_mut()
            .for_each(|it| *it = redistributed(it.take())),
        Value::Object(members) => members
            .values_mut()
            .for_each(|it| *it = redistributed(it.take())),
        _ => {}
    }
    metadata
}

/// Adds what the configuration implies, in place of any other object of the same type.
fn with_our_own(mut metadata: Value, settings: &SiteSettings) -> Value {
    let mut own = Vec::new();
    if let Some(fallback) = &settings.fallback_host {
        let mut value = json!({"host": fallback.value.host.authority()});
        fallback
            .value
            .shape
            .scheme
            .into_iter()
            .for_each(|scheme| value["scheme"] = scheme.as_str().into());
        own.push(generic("MI.FallbackTarget", value));
    }
    if let hosts @ [_, ..] = &settings.acquisition.hosts[..] {
        let endpoints: Vec<_> = hosts.iter().map(|host| host.value.authority()).collect();
        own.push(generic(
            "MI.SourceMetadata",
            json!({"sources": [{"endpoints": endpoints, "protocol": settings.acquisition.protocol}]}),
        ));
    }
    if let Some(signing) = &settings.signing {
        let mut given = metadata["metadata"].as_array().into_iter().flatten();
        if signing.enforce && !given.any(is_signing) {
            own.push(generic(
                "MI.UriSigning",
                json!({"package-attribute": signing.attribute}),
            ));
        }
        signing
            .signer
            .iter()
            .for_each(|_| admit_issuer(&mut metadata, &signing.issuer));
    }
    let Value::Object(mut members) = metadata else {
        return metadata;
    };
    let given = members
        .get("metadata")
        .and_then(Value::as_array)
        .into_iter()
        .flatten();
    let kept: Vec<_> = given
        .filter(|it| {
            own.iter()
                .all(|own| own["generic-metadata-type"] != it["generic-metadata-type"])
        })
        .cloned()
        .collect();
    members.insert("metadata".into(), [own, kept].concat().into());
    members.into()
}

/// The viewers that we send on carry our tokens, so every list of issuers must have us.
fn admit_issuer(metadata: &mut Value, issuer: &str) {
    if is_signing(metadata)
        && let Some(Value::Array(issuers)) = metadata.pointer_mut("/generic-metadata-value/issuers")
        && !issuers.is_empty()
    {
        issuers.push(issuer.into());
    }
    match metadata {
        Value::Array(elements) => elements.iter_mut().for_each(|it| admit_issuer(it, issuer)),
        Value::Object(members) => members.values_mut().for_each(|it| admit_issuer(it, issuer)),
        _ => {}
    }
}

fn is_signing(object: &Value) -> bool {
    object["generic-metadata-type"]
        .as_str()
        .is_some_and(|kind| kind.eq_ignore_ascii_case("MI.UriSigning"))
}

fn generic(kind: &str, value: Value) -> Value {
    json!({"generic-metadata-type": kind, "generic-metadata-value": value})
}
