//! This module reads the hosts, paths and clients that requests are drawn from.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, ensure};
use cdni_io::text;
use ipnet::IpNet;

pub struct Client {
    pub subnet: IpNet,
    /// This is the subnet as text. Its first address comes before the slash.
    text: Box<str>,
    address_length: usize,
    /// These hosts or addresses are right for the client. If there are none, any is right.
    pub expected: Vec<Box<str>>,
}

impl Client {
    /// Parses a line of a clients file.
    pub fn parse(line: &str) -> anyhow::Result<Self> {
        let separator = |next: char| next.is_whitespace() || ",;\"".contains(next);
        let mut words = line.split(separator).filter(|word| !word.is_empty());
        let first = words.next().unwrap_or_default();
        let subnet = first
            .parse::<IpNet>()
            .ok()
            .or_else(|| first.parse::<IpAddr>().ok().map(IpNet::from));
        let subnet = subnet
            .with_context(|| {
                format!(
                    "{first:?} is not an address or a prefix; write it like 198.51.100.7 or 2001:db8::/56"
                )
            })?
            .trunc();
        let normal = |word: &str| match word.parse::<IpAddr>() {
            Ok(address) => address.to_string().into(),
            Err(_) => word.trim_end_matches('.').to_lowercase().into(),
        };
        let text = subnet.to_string().into();
        let address_length = subnet.addr().to_string().len();
        Ok(Self {
            subnet,
            text,
            address_length,
            expected: words.map(normal).collect(),
        })
    }

    pub fn address(&self) -> &str {
        &self.text[..self.address_length]
    }

    pub fn prefix(&self) -> &str {
        &self.text
    }
}

pub fn host(text: &str) -> anyhow::Result<String> {
    let ascii = if text.is_ascii() {
        None
    } else {
        idna::domain_to_ascii(text).ok()
    };
    let text = ascii.as_deref().unwrap_or(text);
    let name = text
        .split_once(':')
        .filter(|(_, port)| port.parse::<u16>().is_ok())
        .map_or(text, |(name, _)| name);
    let is_label = |label: &str| {
        (1..64).contains(&label.len())
            && label
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    let valid = name.len() <= 253
        && name
            .strip_suffix('.')
            .unwrap_or(name)
            .split('.')
            .all(is_label);
    ensure!(
        valid,
        "{text:?} is not a host name; write it like video.example.com"
    );
    Ok(text.into())
}

pub fn path(text: &str) -> anyhow::Result<String> {
    // A valid path can stand as it is in a request line, and in a JSON string.
    let valid = text.starts_with('/')
        && text
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
    ensure!(
        valid,
        "{text:?} is not a path; start it with '/', and percent-encode spaces, quotes and the like"
    );
    Ok(text.into())
}

/// Reads the entries of `file`, if there is one.
pub fn read<T>(
    file: Option<&Path>,
    parse: impl Fn(&str) -> anyhow::Result<T>,
) -> anyhow::Result<Vec<T>> {
    file.map_or(Ok(Vec::new()), |file| {
        parse_all(file, text::entries(&text::read(file)?), parse)
    })
}

/// Reads the clients of `file`, if there is one. It may come from a spreadsheet.
pub fn read_clients(file: Option<&Path>) -> anyhow::Result<Vec<Client>> {
    file.map_or(Ok(Vec::new()), |file| {
        parse_all(file, text::rows(&text::read_list(file)?), Client::parse)
    })
}

fn parse_all<'a, T>(
    file: &Path,
    entries: impl Iterator<Item = (usize, &'a str)>,
    parse: impl Fn(&str) -> anyhow::Result<T>,
) -> anyhow::Result<Vec<T>> {
    let entries = entries
        .map(|(line, entry)| parse(entry).with_context(|| format!("{}:{line}", file.display())));
    let entries = entries.collect::<anyhow::Result<Vec<_>>>()?;
    ensure!(
        !entries.is_empty(),
        "{} lists nothing; write one entry a line",
        file.display()
    );
    Ok(entries)
}
