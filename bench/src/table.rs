//! This module makes the prefix table that every server is given, and the clients that ask about
//! it.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, ensure};
use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use ipnet::IpNet;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

pub const TARGETS: u8 = 32;
/// A client that no prefix covers gets this target.
pub const DEFAULT: u8 = TARGETS;
const CLIENTS: usize = 20_000;

/// A table has prefixes, which may nest, each with the number of its target.
pub struct Table {
    pub prefixes: Vec<(IpNet, u8)>,
}

/// A client is a /24 or /56, with the target that its first address must get.
pub struct Client {
    pub subnet: IpNet,
    pub target: u8,
}

pub fn target_name(target: u8) -> String {
    format!("t{target}.example.net")
}

impl Table {
    /// Reads the networks of an IPFire Location database, and deals their countries out to the
    /// targets in turn.
    pub fn real(database: &Path) -> anyhow::Result<Self> {
        let mut dump = crate::tools::LOCATION.command()?;
        let mut dump = dump
            .arg("--database")
            .arg(database)
            .arg("dump")
            .stdout(Stdio::piped())
            .spawn()?;
        // gdnsd keeps the IPv6 ranges that embed IPv4 for itself.
        let reserved = ["::/64", "64:ff9b::/96", "2001::/32", "2002::/16"]
            .map(|net| net.parse::<IpNet>().expect("a prefix"));
        let mut entries = Vec::new();
        let mut countries = HashMap::new();
        let mut network = None;
        for line in BufReader::new(dump.stdout.take().context("no pipe")?).lines() {
            match line?.split_once(':') {
                Some(("net", prefix)) => network = Some(prefix.trim().parse::<IpNet>()?),
                Some(("country", country)) => {
                    let usable = |net: &IpNet| {
                        !reserved
                            .iter()
                            .any(|range| range.contains(net) || net.contains(range))
                    };
                    let next = (countries.len() % usize::from(TARGETS)) as u8;
                    entries.extend(
                        network
                            .take()
                            .filter(usable)
                            .map(|net| (net, *countries.entry(country.to_owned()).or_insert(next))),
                    );
                }
                _ => {}
            }
        }
        ensure!(
            dump.wait()?.success() && !entries.is_empty(),
            "no networks in {}",
            database.display()
        );
        Ok(Self { prefixes: entries }.without_shadowed())
    }

    /// Drops the prefixes that longer ones cover entirely. No answer depends on them, and gdnsd 3.8
    /// gives some of them the answer that the longer ones should have.
    fn without_shadowed(mut self) -> Self {
        self.prefixes
            .sort_unstable_by_key(|(prefix, _)| (prefix.addr(), prefix.prefix_len()));
        let size =
            |prefix: IpNet| 1u128 << (prefix.max_prefix_len() - prefix.prefix_len()).min(127);
        let mut uncovered: Vec<_> = self
            .prefixes
            .iter()
            .map(|&(prefix, _)| size(prefix))
            .collect();
        let mut enclosing: Vec<usize> = Vec::new();
        for (at, &(prefix, _)) in self.prefixes.iter().enumerate() {
            while enclosing
                .pop_if(|outer| !self.prefixes[*outer].0.contains(&prefix))
                .is_some()
            {}
            if let Some(&parent) = enclosing.last() {
                uncovered[parent] -= size(prefix);
            }
            enclosing.push(at);
        }
        let prefixes = self
            .prefixes
            .into_iter()
            .zip(uncovered)
            .filter(|&(_, left)| left > 0)
            .map(|(entry, _)| entry)
            .collect();
        Self { prefixes }
    }

    /// Returns a table of `size` prefixes: a sample of this one, or this one with made-up prefixes
    /// nested in its own.
    pub fn resized(&self, size: usize) -> Self {
        let mut random = SmallRng::seed_from_u64(2);
        let mut entries: Vec<_> = self
            .prefixes
            .choose_multiple(&mut random, size)
            .copied()
            .collect();
        while entries.len() < size {
            let outer = self
                .prefixes
                .iter()
                .filter(|(prefix, _)| prefix.prefix_len() + 6 <= prefix.max_prefix_len())
                .cycle();
            let nested = outer.map(|&(prefix, _)| {
                (
                    random_subnet(prefix, prefix.prefix_len() + 6, &mut random),
                    random.random_range(0..TARGETS),
                )
            });
            entries.extend(nested.take(size - entries.len()));
            entries.sort_by_key(|&(prefix, _)| prefix);
            entries.dedup_by_key(|(prefix, _)| *prefix);
        }
        Self { prefixes: entries }
    }

    /// Draws different clients from all over the table. Their targets come from a trie that shares
    /// no code with any of the servers' tables.
    pub fn clients(&self) -> Vec<Client> {
        let trie = self.trie();
        let mut random = SmallRng::seed_from_u64(1);
        let mut seen = std::collections::HashSet::new();
        let drawn = (0..10 * CLIENTS).filter_map(|_| {
            let (prefix, _) = self.prefixes.choose(&mut random)?;
            let subnet = random_subnet(
                *prefix,
                if prefix.addr().is_ipv4() { 24 } else { 56 },
                &mut random,
            );
            let subnet =
                Some(subnet).filter(|subnet| is_public(subnet.addr()) && seen.insert(*subnet))?;
            Some(Client {
                subnet,
                target: trie
                    .longest_match(subnet.addr())
                    .map_or(DEFAULT, |(_, &target)| target),
            })
        });
        drawn.take(CLIENTS).collect()
    }

    pub fn trie(&self) -> IpNetworkTable<u8> {
        let mut trie = IpNetworkTable::new();
        for &(prefix, target) in &self.prefixes {
            trie.insert(
                IpNetwork::new_truncate(prefix.addr(), prefix.prefix_len())
                    .expect("a valid length"),
                target,
            );
        }
        trie
    }

    /// Returns the prefixes of one target.
    pub fn prefixes_of(&self, target: u8) -> impl Iterator<Item = IpNet> {
        self.prefixes
            .iter()
            .filter(move |&&(_, other)| other == target)
            .map(|&(prefix, _)| prefix)
    }
}

/// Returns the prefix of `length` bits around a random address of `outer`.
fn random_subnet(outer: IpNet, length: u8, random: &mut SmallRng) -> IpNet {
    let address: IpAddr = match outer {
        IpNet::V4(net) => {
            (net.addr() | Ipv4Addr::from_bits(random.random()) & net.hostmask()).into()
        }
        IpNet::V6(net) => {
            (net.addr() | Ipv6Addr::from_bits(random.random()) & net.hostmask()).into()
        }
    };
    IpNet::new_assert(address, length).trunc()
}

/// Only public addresses make clients: servers differ, on purpose, in what they make of the others.
fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !address.is_private() && !address.is_loopback(),
        IpAddr::V6(address) => !address.is_unique_local(),
    }
}
