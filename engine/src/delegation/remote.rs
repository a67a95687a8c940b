//! Where and how a downstream CDN's Redirection interface is reached.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;

use arc_swap::ArcSwap;
use cdni_io::tls::TlsClient;
use cdni_policy::ri::Recursion;

use crate::config::Token;
use crate::control::client::Call;
use crate::url::Url;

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
        let known = &mut crate::locked(&KNOWN);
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

    /// The same request for the commands, which make it on a connection of its own.
    pub fn call(&self, body: Vec<u8>) -> Call<'_> {
        let dialect = self.recursion.dialect;
        let mut fields = vec![
            ("content-type", dialect.request_type().into()),
            ("accept", dialect.response_type().into()),
        ];
        fields.extend(
            self.token
                .iter()
                .map(|token| ("authorization", token.credentials().into())),
        );
        let call = Call::get(
            &self.url,
            self.timeout.max(Duration::from_secs(5)),
            64 << 10,
        );
        Call {
            fields,
            tls: self.tls.as_ref().map(|(config, _)| config.clone()),
            body: Some(body),
            ..call
        }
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

/// Keeps the addresses of `remotes` current for as long as they are in use. Returns when they are
/// known, or soon even if they are not.
pub fn resolve<'a>(remotes: impl Iterator<Item = &'a Arc<Remote>>) {
    let (first_try, tried) = mpsc::channel::<()>();
    for remote in remotes {
        if let Some(addresses) = remote.url.known_addresses() {
            remote.addresses.store(Arc::new(addresses));
            continue;
        }
        // The other weak pointer is that of a thread that is at it already.
        if Arc::weak_count(&remote.addresses) > 1 {
            continue;
        }
        let (url, weak, first_try) = (
            remote.url.clone(),
            Arc::downgrade(&remote.addresses),
            first_try.clone(),
        );
        if let Err(error) = std::thread::Builder::new()
            .name("resolver".into())
            .spawn(move || keep_resolving(&url, &weak, Some(first_try)))
        {
            tracing::error!(dcdn = %remote.name, %error, "cannot start resolving its name");
        }
    }
    drop(first_try);
    let _ = tried.recv_timeout(FIRST_WAIT);
}

fn keep_resolving(url: &Url, addresses: &Weak<Addresses>, mut first_try: Option<mpsc::Sender<()>>) {
    while let Some(addresses) = addresses.upgrade() {
        match url.resolve() {
            Ok(found) => addresses.store(Arc::new(found)),
            // The last good addresses stay.
            Err(error) => tracing::warn!(%url, %error, "cannot resolve its name"),
        }
        let pause = if addresses.load().is_empty() {
            PERIOD / 6
        } else {
            PERIOD
        };
        drop((addresses, first_try.take()));
        std::thread::sleep(pause);
    }
}

const FIRST_WAIT: Duration = Duration::from_millis(250);
/// The system's resolver does not tell TTLs.
const PERIOD: Duration = Duration::from_secs(30);
