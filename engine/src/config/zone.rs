//! The reading of `[[zone]]`.

use std::path::PathBuf;

use cdni_policy::Host;

use super::reader::{Section, Value};
use super::site::MAX_TTL;
use crate::base::fault::Placed;

/// A DNS zone for which the router is authoritative.
#[derive(Debug)]
pub struct Zone {
    pub name: Placed<Host>,
    pub ns: Vec<Host>,
    pub file: Option<Placed<PathBuf>>,
    /// The SOA's mailbox: its local part and its domain.
    pub contact: (String, Host),
    pub serial: u32,
    /// The TTL of the records that are made for the zone, and the default in its file.
    pub ttl: u32,
    pub negative_ttl: u32,
}

impl Zone {
    pub(super) fn read(section: &Section<'_>) -> Option<Self> {
        let name: Option<Placed<Host>> = section
            .required("name", "\"cdn.example.com\"")
            .and_then(Value::placed);
        let ns = section.list("ns", Value::parse);
        let file = section.get("file").and_then(Value::path);
        let contact = section
            .get("contact")
            .and_then(|value| value.convert(mailbox));
        let serial = section.integer("serial", 0..=u32::MAX).unwrap_or(1);
        let ttl = section.integer("ttl", 0..=MAX_TTL).unwrap_or(3600);
        let negative_ttl = section.integer("negative-ttl", 0..=MAX_TTL).unwrap_or(300);
        let name = name?;
        let contact = contact.unwrap_or_else(|| ("hostmaster".into(), name.value.clone()));
        Some(Self {
            name,
            ns,
            file,
            contact,
            serial,
            ttl,
            negative_ttl,
        })
    }
}

fn mailbox(text: &str) -> Result<(String, Host), String> {
    let parts = text
        .split_once('@')
        .filter(|(local, _)| (1..64).contains(&local.len()) && local.is_ascii());
    parts
        .and_then(|(local, domain)| Some((local.into(), domain.parse().ok()?)))
        .ok_or_else(|| {
            format!("{text:?} is not a mail address; write it like \"hostmaster@example.com\"")
        })
}
