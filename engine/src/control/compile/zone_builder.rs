//! Putting zones together from their files, the routed hosts, and the records that are made for
//! them.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

use cdni_policy::Server;
use hickory_proto::rr::rdata::{NS as NameServer, SOA as StartOfAuthority};
use hickory_proto::rr::{self, RData};

use super::surrogate_hosts::SurrogateHosts;
use super::zone_file::{self, Record};
use crate::base::dns_codes::{A, AAAA, CLASS_IN, CNAME, NS, SOA};
use crate::base::dns_name;
use crate::base::fault::{Findings, Place};
use crate::config::{Config, ListenerKind, Zone};
use crate::snapshot::surrogate_names::SurrogateNames;
use crate::snapshot::zones::{Authority, Content, Node, RecordSet, RecordSets, Zones};

impl Zones {
    pub fn compile(config: &Config, findings: &mut Findings) -> Self {
        let zones = config
            .zones
            .iter()
            .map(|zone| (zone.name.value.as_str(), zone))
            .collect();
        let mut builder = Builder {
            config,
            zones,
            names: BTreeMap::new(),
            findings,
        };
        for zone in &config.zones {
            builder.add_zone(zone);
        }
        builder.add_surrogates();
        for zone in &config.zones {
            builder.add_name_servers(zone);
        }
        builder.add_routed_hosts();
        let surrogate_names = builder.add_surrogate_hosts().map(Box::new);
        Self {
            surrogate_names,
            ..builder.finish()
        }
    }
}

struct Builder<'a> {
    config: &'a Config,
    zones: HashMap<&'a str, &'a Zone>,
    names: BTreeMap<String, NameEntry>,
    findings: &'a mut Findings,
}

/// What has been gathered for one name so far.
#[derive(Default)]
struct NameEntry {
    records: Vec<Record>,
    is_routed: bool,
}

impl NameEntry {
    fn of_kind(&self, kinds: &[u16]) -> impl Iterator<Item = &Record> {
        self.records
            .iter()
            .filter(move |record| kinds.contains(&record.kind))
    }
}

impl<'a> Builder<'a> {
    fn add_zone(&mut self, zone: &'a Zone) {
        let apex = zone.name.value.as_str();
        let place = &zone.name.place;
        let listed = zone
            .file
            .as_ref()
            .map(|file| zone_file::read(file, &zone.name.value, zone.ttl, self.findings));
        for record in listed.into_iter().flatten() {
            let owner = &record.owner;
            if !dns_name::is_within(owner, apex) {
                self.findings.error(
                    &record.place,
                    format!("{owner} is outside the zone {apex}; remove it, or its final dot"),
                );
            } else if record.kind == SOA && owner != apex {
                self.findings.error(
                    &record.place,
                    format!("an SOA belongs at the apex, {apex}; move or remove it"),
                );
            } else if self
                .zone_of(owner)
                .is_some_and(|own| own.name.value == zone.name.value)
            {
                self.add(record);
            } else if ![NS, A, AAAA].contains(&record.kind) {
                // A child zone of ours speaks for itself, so its delegation and glue are not
                // needed.
                self.findings.warn(
                    &record.place,
                    format!("{owner} lies in another [[zone]]; this record is not served"),
                );
            }
        }
        let apex_record = |data| Record::new(apex.into(), zone.ttl, &data, place);
        for server in &zone.ns {
            if let Some(record) = self.findings.check(
                place,
                apex_record(RData::NS(NameServer(zone_file::absolute(server)))),
            ) {
                self.add(record);
            }
        }
        let Some(primary) = self
            .records(apex, &[NS])
            .next()
            .and_then(|record| record.target.clone())
        else {
            return self.findings.error(
                place,
                format!("zone {apex} has no name server; add ns = [\"ns1.{apex}\"]"),
            );
        };
        if self.records(apex, &[SOA]).next().is_none() {
            let (local, domain) = &zone.contact;
            let mailbox = rr::Name::from_labels([local.as_bytes()])
                .and_then(|local| local.append_name(&zone_file::absolute(domain)));
            // No secondary transfers the zone; the timers are those that checkers expect
            // (RIPE-203).
            let soa = |mailbox| {
                StartOfAuthority::new(
                    primary,
                    mailbox,
                    zone.serial,
                    86_400,
                    7200,
                    3_600_000,
                    zone.negative_ttl,
                )
            };
            let record = mailbox
                .map_err(|error| error.to_string())
                .and_then(|mailbox| apex_record(RData::SOA(soa(mailbox))));
            if let Some(record) = self.findings.check(place, record) {
                self.add(record);
            }
        }
    }

    /// Adds the addresses of each surrogate whose name lies in one of our zones and has none there.
    fn add_surrogates(&mut self) {
        let config = self.config;
        let mut records = Vec::new();
        for surrogate in config
            .pools
            .iter()
            .flat_map(|pool| &pool.members)
            .map(|member| &member.surrogate)
        {
            let Server::Name(host) = surrogate.value.host.server() else {
                continue;
            };
            let Some(zone) = self
                .zone_of(host.as_str())
                .filter(|_| !self.resolves(host.as_str()))
            else {
                continue;
            };
            if surrogate.value.addresses.is_empty() {
                let message = format!(
                    "{host} lies in the zone {} and has no address; give it addresses",
                    zone.name.value
                );
                self.findings.warn(&surrogate.place, message);
            }
            records.extend(address_records(
                host.as_str(),
                &surrogate.value.addresses,
                zone.ttl,
                &surrogate.place,
            ));
        }
        for record in records {
            self.add(record);
        }
    }

    /// Adds the names above those that `surrogate-host` makes, and returns the patterns of the rest.
    fn add_surrogate_hosts(&mut self) -> Option<SurrogateNames> {
        let zone_ttl = |key: &str| Some(ancestors(key).find_map(|it| self.zones.get(it))?.ttl);
        let hosts = SurrogateHosts::compile(self.config, zone_ttl, self.findings)?;
        for ancestor in hosts.fixed_ancestors {
            if self.zone_of(&ancestor).is_some() {
                self.names.entry(ancestor).or_default();
            }
        }
        Some(hosts.names)
    }

    /// Gives this router's addresses to each name server that lies in one of our zones and has
    /// none.
    fn add_name_servers(&mut self, zone: &Zone) {
        let servers = self
            .records(zone.name.value.as_str(), &[NS])
            .filter_map(Record::target_key);
        for server in servers.collect::<Vec<_>>() {
            let Some(server_zone) = self.zone_of(&server).filter(|_| !self.resolves(&server))
            else {
                continue;
            };
            let addresses = self.config.listen.public_addresses(ListenerKind::Dns);
            if addresses.is_empty() {
                let message = format!(
                    "name server {server} has no address; \
                     set listen.public-addresses, or list it in the zone file"
                );
                self.findings.warn(&zone.name.place, message);
            }
            for record in address_records(&server, &addresses, server_zone.ttl, &zone.name.place) {
                self.add(record);
            }
        }
    }

    fn add_routed_hosts(&mut self) {
        let config = self.config;
        let serves_dns = config.listen.has(ListenerKind::Dns);
        for host in config.routed_hosts() {
            let key = host.pattern.to_string();
            if self.zone_of(&key).is_none() {
                if serves_dns && host.by_dns && host.is_ours {
                    self.findings.warn(
                        host.place,
                        format!("{key} lies in no [[zone]], so queries for it are refused"),
                    );
                }
                continue;
            }
            let conflict = self
                .records(&key, &[A, AAAA, CNAME])
                .next()
                .map(|record| record.place.clone());
            let problem = match (self.cut_above(&key), conflict) {
                (Some(cut), _) => {
                    format!(
                        "{key} is delegated away by the NS records of {cut}; \
                         remove them, or the host"
                    )
                }
                (_, Some(other)) if host.by_dns => {
                    format!(
                        "{key} is routed, and also has a fixed address or alias from {other}; \
                         remove one"
                    )
                }
                (_, None)
                    if serves_dns
                        && !host.by_dns
                        && config
                            .listen
                            .public_addresses(ListenerKind::Http)
                            .is_empty() =>
                {
                    format!(
                        "{key} must resolve to this router, whose address is unknown; \
                         set listen.public-addresses"
                    )
                }
                _ => {
                    self.names.entry(key).or_default().is_routed = true;
                    continue;
                }
            };
            self.findings.error(host.place, problem);
        }
    }

    fn add(&mut self, mut record: Record) {
        let records = &mut self.names.entry(record.owner.clone()).or_default().records;
        if records
            .iter()
            .any(|other| other.kind == record.kind && other.data == record.data)
        {
            return;
        }
        // RFC 2181 §10.1.
        let excludes = |other: &&Record| {
            other.kind == CNAME || record.kind == CNAME || (other.kind, record.kind) == (SOA, SOA)
        };
        if let Some(other) = records.iter().find(excludes) {
            let message = format!(
                "{} already has a record at {}; \
                 a CNAME must stand alone and an SOA once, so remove one",
                record.owner, other.place
            );
            return self.findings.error(&record.place, message);
        }
        // RFC 2181 §5.2: the records of a set have one TTL.
        for other in records.iter_mut().filter(|other| other.kind == record.kind) {
            record.ttl = record.ttl.min(other.ttl);
            other.ttl = record.ttl;
        }
        records.push(record);
    }

    fn finish(mut self) -> Zones {
        // RFC 8020 §3.1: the names in between exist too.
        for key in self.names.keys().cloned().collect::<Vec<_>>() {
            for ancestor in ancestors(&key)
                .take_while(|ancestor| self.zone_of(ancestor).is_some())
                .collect::<Vec<_>>()
            {
                self.names.entry(ancestor.into()).or_default();
            }
        }
        let mut authorities = HashMap::new();
        let mut authority = |owner: &str, kind| -> Option<Arc<Authority>> {
            authorities
                .entry(owner.to_owned())
                .or_insert_with(|| self.authority(owner, kind).map(Arc::new))
                .clone()
        };
        let mut zones = Zones::default();
        for (key, entry) in &self.names {
            let Some(apex) = self.zone_of(key).map(|zone| zone.name.value.as_str()) else {
                continue;
            };
            let Some(soa) = authority(apex, SOA) else {
                continue;
            };
            let cut = self.cut_above(key).and_then(|cut| authority(cut, NS));
            let wildcard = self
                .names
                .get(&format!("*.{key}"))
                .map(|entry| self.content(entry));
            let content = self.content(entry);
            let routed_at = content.is_routed.then_some(zones.routed.len());
            if content.is_routed {
                zones.routed.push(key.as_str().into());
            }
            let node = Node {
                content,
                routed_at,
                wildcard,
                is_apex: key == apex,
                soa,
                cut,
            };
            zones.nodes.insert(key.as_str().into(), node);
        }
        zones.has_cuts = zones.nodes.values().any(|node| node.cut.is_some());
        zones.router = self.config.listen.public_addresses(ListenerKind::Http);

        self.check_glue();
        zones
    }

    /// Reports each name server that lies inside its own delegation and has no address.
    fn check_glue(&mut self) {
        for (key, entry) in &self.names {
            if self.zones.contains_key(key.as_str()) {
                continue;
            }
            for record in entry.of_kind(&[NS]) {
                if let Some(server) = record.target_key()
                    && dns_name::is_within(&server, key)
                    && !self.resolves(&server)
                {
                    let message =
                        format!("{server} lies inside its own delegation; add its address as glue");
                    self.findings.error(&record.place, message);
                }
            }
        }
    }

    fn content(&self, entry: &NameEntry) -> Content {
        let mut kinds: Vec<_> = entry.records.iter().map(|record| record.kind).collect();
        kinds.sort_unstable();
        kinds.dedup();
        let sets = kinds
            .into_iter()
            .map(|kind| self.record_set(kind, entry.of_kind(&[kind]).cloned().collect()));
        Content {
            records: RecordSets(sets.collect()),
            is_routed: entry.is_routed,
        }
    }

    fn authority(&self, owner: &str, kind: u16) -> Option<Authority> {
        let mut records: Vec<_> = self.records(owner, &[kind]).cloned().collect();
        let first = records.first_mut()?;
        if kind == SOA
            && let Some(&minimum) = first.data.last_chunk()
        {
            // RFC 2308 §3.
            first.ttl = first.ttl.min(u32::from_be_bytes(minimum));
        }
        Some(Authority {
            owner_length: dns_name::wire_length(owner),
            set: self.record_set(kind, records),
        })
    }

    fn record_set(&self, kind: u16, records: Vec<Record>) -> RecordSet {
        let encoded = records.iter().map(|record| encode(record).into()).collect();
        let mut set = RecordSet {
            kind,
            records: encoded,
            additional: Vec::new(),
            additional_count: 0,
        };
        let mut targets: Vec<_> = records
            .iter()
            .filter(|_| kind != CNAME)
            .filter_map(|record| record.target.as_ref())
            .collect();
        targets.sort();
        targets.dedup();
        for target in targets {
            for address in self
                .records(&dns_name::Name::key(target.iter()), &[A, AAAA])
                .take(MAX_GLUE)
            {
                for label in target.iter() {
                    set.additional.push(label.len() as u8);
                    set.additional.extend(label);
                }
                set.additional.push(0);
                set.additional.extend(encode(address));
                set.additional_count = set.additional_count.saturating_add(1);
            }
        }
        set
    }

    fn records<'s>(
        &'s self,
        key: &str,
        kinds: &'s [u16],
    ) -> impl Iterator<Item = &'s Record> + use<'s> {
        self.names
            .get(key)
            .into_iter()
            .flat_map(move |entry| entry.of_kind(kinds))
    }

    fn resolves(&self, key: &str) -> bool {
        self.records(key, &[A, AAAA, CNAME]).next().is_some()
    }

    fn zone_of(&self, key: &str) -> Option<&'a Zone> {
        ancestors(key).find_map(|ancestor| self.zones.get(ancestor).copied())
    }

    /// The highest delegation at or above `key`, within its zone.
    fn cut_above<'k>(&self, key: &'k str) -> Option<&'k str> {
        let below_apex = ancestors(key).take_while(|ancestor| !self.zones.contains_key(ancestor));
        below_apex
            .filter(|ancestor| self.records(ancestor, &[NS]).next().is_some())
            .last()
    }
}

fn ancestors(key: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(key), |key| dns_name::parent(key))
}

fn address_records(
    owner: &str,
    addresses: &[IpAddr],
    ttl: u32,
    place: &Place,
) -> impl Iterator<Item = Record> {
    addresses
        .iter()
        .filter_map(move |&address| Record::new(owner.into(), ttl, &address.into(), place).ok())
}

/// Returns a record in wire format, without its owner.
fn encode(record: &Record) -> Vec<u8> {
    let fields = [
        record.kind,
        CLASS_IN,
        (record.ttl >> 16) as u16,
        record.ttl as u16,
        record.data.len() as u16,
    ];
    [fields.map(u16::to_be_bytes).as_flattened(), &record.data].concat()
}

/// The most additional addresses for each name that a record points to.
const MAX_GLUE: usize = 16;
