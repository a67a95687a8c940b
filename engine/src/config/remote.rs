//! Where and how a downstream CDN's Redirection interface is reached.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use cdni_io::tls::TlsClient;
use cdni_policy::ri::Recursion;

use super::Token;
use crate::base::url::Url;

/// A downstream CDN's Redirection interface.
#[derive(Debug)]
pub struct Remote {
    pub name: Arc<str>,
    pub url: Url,
    pub recursion: Recursion,
    pub timeout: Duration,
    pub tls: Option<TlsClient>,
    pub token: Option<Token>,
    /// The addresses of the URL's host. The list is empty until that has been resolved.
    pub addresses: Arc<Addresses>,
}

pub type Addresses = ArcSwap<Vec<SocketAddr>>;

impl Remote {
    /// Whether the answers that were cached from this interface also hold for `other`.
    pub fn is_like(&self, other: &Self) -> bool {
        (&self.url, &self.recursion) == (&other.url, &other.recursion)
    }

    /// Returns the list of addresses for `url`. Each URL has one list for as long as any
    /// configuration uses it, so a reload resolves nothing again.
    pub fn addresses_of(url: &Url) -> Arc<Addresses> {
        static KNOWN: Mutex<Vec<(Url, Weak<Addresses>)>> = Mutex::new(Vec::new());
        let known = &mut crate::base::lock::locked(&KNOWN);
        known.retain(|(_, addresses)| addresses.strong_count() > 0);
        let listed = known.iter().find(|(other, _)| other == url);
        if let Some(addresses) = listed.and_then(|(_, addresses)| addresses.upgrade()) {
            return addresses;
        }
        let addresses = Arc::default();
        known.push((url.clone(), Arc::downgrade(&addresses)));
        addresses
    }

    /// Appends a whole HTTP request for `target` to `out`. With a `body` it is a POST.
    pub fn write_request(&self, target: &str, body: Option<&[u8]>, out: &mut Vec<u8>) {
        let dialect = self.recursion.dialect;
        let mut write = |parts: &[&str]| {
            for part in parts {
                out.extend_from_slice(part.as_bytes());
            }
        };
        let method = if body.is_some() { "POST " } else { "GET " };
        write(&[method, target, " HTTP/1.1"]);
        write(&["\r\nHost: ", self.url.endpoint.authority()]);
        write(&["\r\nAccept: ", dialect.response_type()]);
        if let Some(token) = &self.token {
            write(&["\r\nAuthorization: ", token.credentials()]);
        }
        let Some(body) = body else {
            return write(&["\r\n\r\n"]);
        };
        write(&["\r\nContent-Type: ", dialect.request_type()]);
        let mut length = itoa::Buffer::new();
        write(&[
            "\r\nContent-Length: ",
            length.format(body.len()),
            "\r\n\r\n",
        ]);
        out.extend_from_slice(body);
    }
}
