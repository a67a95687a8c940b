//! Where and how a downstream CDN's Redirection interface is reached.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use cdni_io::tls::TlsClient;
use cdni_policy::ri::Recursion;

use crate::config::Token;

use crate::base::url::Url;

#[derive(Debug)]
pub struct Remote {
    pub name: Arc<str>,
    pub url: Url,
    pub recursion: Recursion,
    pub timeout: Duration,
    pub tls: Option<TlsClient>,
    pub token: Option<Token>,
    /// Empty until its name has been resolved.
    pub addresses: Arc<Addresses>,
}

pub type Addresses = ArcSwap<Vec<SocketAddr>>;

impl Remote {
    /// Whether what the one has answered holds for the other.
    pub fn is_like(&self, other: &Self) -> bool {
        (&self.url, &self.recursion) == (&other.url, &other.recursion)
    }

    /// One list for each URL, for as long as any configuration uses it. So a reload resolves nothing again.
    pub fn addresses_of(url: &Url) -> Arc<Addresses> {
        static KNOWN: Mutex<Vec<(Url, Weak<Addresses>)>> = Mutex::new(Vec::new());
        let known = &mut crate::base::lock::locked(&KNOWN);
        known.retain(|(_, addresses)| addresses.strong_count() > 0);
        known
            .iter()
            .find(|(other, _)| other == url)
            .and_then(|(_, addresses)| addresses.upgrade())
            .unwrap_or_else(|| {
                let addresses = Arc::default();
                known.push((url.clone(), Arc::downgrade(&addresses)));
                addresses
            })
    }

    /// Appends a whole request.
    pub fn write_request(&self, body: &[u8], out: &mut Vec<u8>) {
        let (dialect, mut length) = (self.recursion.dialect, itoa::Buffer::new());
        let head = [
            "POST ",
            &self.url.target,
            " HTTP/1.1\r\nHost: ",
            self.url.endpoint.authority(),
        ]
        .into_iter()
        .chain([
            "\r\nContent-Type: ",
            dialect.request_type(),
            "\r\nAccept: ",
            dialect.response_type(),
        ])
        .chain(
            self.token
                .iter()
                .flat_map(|token| ["\r\nAuthorization: ", token.credentials()]),
        )
        .chain([
            "\r\nContent-Length: ",
            length.format(body.len()),
            "\r\n\r\n",
        ]);
        head.for_each(|part| out.extend_from_slice(part.as_bytes()));
        out.extend_from_slice(body);
    }
}
