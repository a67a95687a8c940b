//! Choosing a server's certificate by the name that the client asks for.

use std::collections::HashMap;
use std::sync::Arc;

use rustls::SignatureAlgorithm;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::identity::Identity;

/// An exact name beats a wildcard. A client that names none of them gets the first certificate.
#[derive(Debug, Default)]
pub struct ByName {
    /// By name; a wildcard is without its `*`.
    certificates: HashMap<String, Vec<Arc<CertifiedKey>>>,
    first: Option<Arc<CertifiedKey>>,
}

impl ByName {
    /// Of several for one name, RSA comes last: it costs a handshake ten times as much.
    pub fn new<'a>(identities: impl IntoIterator<Item = &'a Identity>) -> Self {
        let mut this = Self::default();
        for identity in identities {
            this.first.get_or_insert_with(|| identity.0.clone());
            for name in identity.names() {
                let all = this
                    .certificates
                    .entry(name.trim_start_matches('*').into())
                    .or_default();
                all.push(identity.0.clone());
                all.sort_by_key(|it| it.key.algorithm() == SignatureAlgorithm::RSA);
            }
        }
        this
    }

    /// Whether a certificate is good for `name`, which may be a wildcard.
    pub fn covers(&self, name: &str) -> bool {
        self.candidates(name).next().is_some()
    }

    fn candidates(&self, name: &str) -> impl Iterator<Item = &Arc<CertifiedKey>> {
        let wildcard = name
            .find('.')
            .and_then(|dot| self.certificates.get(&name[dot..]));
        self.certificates
            .get(name)
            .into_iter()
            .chain(wildcard)
            .flatten()
    }
}

impl ResolvesServerCert for ByName {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let is_usable = |it: &&Arc<CertifiedKey>| {
            let has_suite = hello.cipher_suites().iter().any(|&offered| {
                let mut suites = rustls::crypto::aws_lc_rs::ALL_CIPHER_SUITES.iter();
                suites.any(|suite| {
                    suite.suite() == offered
                        && suite.usable_for_signature_algorithm(it.key.algorithm())
                })
            });
            has_suite && it.key.choose_scheme(hello.signature_schemes()).is_some()
        };
        self.candidates(hello.server_name().unwrap_or_default())
            .find(is_usable)
            .or(self.first.as_ref())
            .cloned()
    }
}
