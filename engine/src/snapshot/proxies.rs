//! Finding the viewer behind trusted proxies.

use std::net::{IpAddr, SocketAddr};

use cdni_io::http1::{Header, elements};
use cdni_policy::{Area, Scheme};
use ipnet::IpNet;

pub struct TrustedProxies(Area);

impl TrustedProxies {
    pub fn new(networks: &[IpNet]) -> Self {
        Self(Area::new(&networks.iter().copied().collect()))
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.locate(address.to_canonical()).0
    }

    /// The viewer's address and scheme, for a request that the trusted `proxy` passed on.
    ///
    /// Only one of the two headers is read. A proxy passes on, as the viewer wrote it, the one that it
    /// does not maintain, and nearly all maintain `X-Forwarded-For`.
    pub fn viewer(&self, proxy: IpAddr, fields: &[Header<'_>]) -> (IpAddr, Option<Scheme>) {
        let scheme = |text: &[u8]| Scheme::new(str::from_utf8(text).ok()?);
        let (address, said) = match self.last_untrusted(elements(fields, "x-forwarded-for"), node) {
            Some((address, _)) => (address, None),
            None => match self.last_untrusted(elements(fields, "forwarded"), |hop| {
                node(parameter(hop, b"for")?)
            }) {
                Some((address, hop)) => (address, parameter(hop, b"proto")),
                None => (None, None),
            },
        };
        (
            address.unwrap_or(proxy),
            said.or_else(|| elements(fields, "x-forwarded-proto").next_back())
                .and_then(scheme),
        )
    }

    /// Walks `hops` from the right to the first that is not trusted; `None` if there is no hop. It stops
    /// at one that has no address, since whatever stands before that could be forged.
    fn last_untrusted<'a>(
        &self,
        hops: impl DoubleEndedIterator<Item = &'a [u8]>,
        address_of: impl Fn(&[u8]) -> Option<IpAddr>,
    ) -> Option<(Option<IpAddr>, &'a [u8])> {
        let mut found = None;
        for hop in hops.rev() {
            let Some(address) = address_of(hop) else {
                return found.or(Some((None, hop)));
            };
            found = Some((Some(address), hop));
            if !self.contains(address) {
                break;
            }
        }
        found
    }
}

/// A parameter of one element of `Forwarded` (RFC 7239 §4), without its quotes.
fn parameter<'a>(hop: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    hop.split(|&byte| byte == b';').find_map(|pair| {
        let (key, value) = pair.trim_ascii().split_at_checked(name.len())?;
        let value = value
            .strip_prefix(b"=")
            .filter(|_| key.eq_ignore_ascii_case(name))?;
        Some(
            value
                .strip_prefix(b"\"")
                .and_then(|value| value.strip_suffix(b"\""))
                .unwrap_or(value),
        )
    })
}

/// An address, perhaps in brackets or with a port.
fn node(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?;
    let with_port = || text.parse::<SocketAddr>().ok().map(|address| address.ip());
    let bracketed = || text.strip_prefix('[')?.split_once(']')?.0.parse().ok();
    text.parse().ok().or_else(with_port).or_else(bracketed)
}
