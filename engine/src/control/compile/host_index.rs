//! Our metadata for one downstream CDN (RFC 8006 §4.1, RFC 8804 §3).

use std::collections::HashSet;
use std::sync::Arc;

use cdni_policy::{HostPattern, mi};
use serde_json::{Value, json};

use crate::config::{Config, SiteSettings};
use crate::snapshot::Publication;

/// Returns the HostIndex for the dCDN called `name`: the hosts whose routes lead to it.
///
/// `received` has each `[[ucdn]]`'s own HostIndex, which a transit CDN passes on.
pub fn host_index(
    config: Arc<Config>,
    name: String,
    received: Arc<[Option<Arc<Value>>]>,
) -> Arc<Publication> {
    Publication::new("application/cdni; ptype=MI.HostIndex", move |writer| {
        let published: Vec<_> = config.sites().map(|(_, it)| &it.published).collect();
        let inputs = (&config.text, published, &name, &received);
        writer.write(inputs, || render(&config, &name, &received))
    })
}

fn render(config: &Config, name: &str, received: &[Option<Arc<Value>>]) -> Value {
    let mut hosts = Vec::new();
    let mut seen = HashSet::new();
    let received = config.services.iter().map(|_| &None).chain(received.iter());
    for ((listed, settings), received) in config.sites().zip(received) {
        if !settings.leads_to(name) {
            continue;
        }
        let mut add = |host: String, metadata: Value| {
            if seen.insert(host.clone()) {
                let metadata = with_our_own(metadata, settings);
                hosts.push(json!({"host": host, "host-metadata": metadata}));
            }
        };
        for (host, metadata) in received.iter().flat_map(|index| passed_on(index)) {
            add(host, metadata);
        }
        for host in listed {
            // §4.1.2 has no wildcards.
            if let HostPattern::Exact(_) = host.value {
                add(host.value.to_string(), settings.published.clone());
            }
        }
    }
    json!({"hosts": hosts})
}

/// Returns each host of a uCDN's HostIndex, with its metadata as a transit CDN passes it on.
pub fn passed_on(received: &Value) -> impl Iterator<Item = (String, Value)> {
    let entries = received["hosts"].as_array().into_iter().flatten();
    entries.filter_map(|entry| {
        let host = entry["host"].as_str()?.to_lowercase();
        let mut metadata = entry["host-metadata"].clone();
        for_each_object(&mut metadata, &mark_if_incomprehensible);
        Some((host, metadata))
    })
}

/// Marks an object that we do not understand and that is not safe to pass on as it is (§3.2).
fn mark_if_incomprehensible(object: &mut Value) {
    let kind = object["generic-metadata-type"].as_str().unwrap_or_default();
    let is_known = mi::ENFORCED_TYPES
        .iter()
        .any(|known| known.eq_ignore_ascii_case(kind));
    if object["safe-to-redistribute"] == false && !is_known {
        object["incomprehensible"] = true.into();
    }
}

/// Calls `visit` on every JSON object in `value`, at any depth.
fn for_each_object(value: &mut Value, visit: &impl Fn(&mut Value)) {
    if value.is_object() {
        visit(value);
    }
    match value {
        Value::Array(elements) => {
            for element in elements {
                for_each_object(element, visit);
            }
        }
        Value::Object(members) => {
            for member in members.values_mut() {
                for_each_object(member, visit);
            }
        }
        _ => {}
    }
}

/// Adds what the configuration implies, in place of any other object of the same type.
pub fn with_our_own(mut metadata: Value, settings: &SiteSettings) -> Value {
    let mut own = Vec::new();
    if let Some(fallback) = &settings.fallback_host {
        let mut value = json!({"host": fallback.value.host.authority()});
        if let Some(scheme) = fallback.value.shape.scheme {
            value["scheme"] = scheme.as_str().into();
        }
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
        if signing.signer.is_some() {
            for_each_object(&mut metadata, &|object| {
                admit_issuer(object, &signing.issuer)
            });
        }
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

/// Adds us to the issuers of an `MI.UriSigning`, because the viewers that we send carry our tokens.
fn admit_issuer(object: &mut Value, issuer: &str) {
    if is_signing(object)
        && let Some(Value::Array(issuers)) = object.pointer_mut("/generic-metadata-value/issuers")
        && !issuers.is_empty()
    {
        issuers.push(issuer.into());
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
