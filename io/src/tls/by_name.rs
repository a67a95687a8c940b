//! Choosing a server's certificate by the name that the client asks for.

use std::collections::HashMap;
use std::sync::Arc;

use rustls::SignatureAlgorithm;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::identity::Identity;

/// A server's certificates, chosen by the name that the client asks for.
///
/// An exact name beats a wildcard. A client that names none of them gets the first certificate.
#[derive(Debug, Default)]
pub struct ByName {
    /// The certificates for each name. The key of a wildcard lacks its `*`.
    certificates: HashMap<String, Vec<Arc<CertifiedKey>>>,
    first: Option<Arc<CertifiedKey>>,
}

impl ByName {
    /// Indexes certificates by their names. Of several for one name, RSA comes last: it makes a
    /// handshake ten times as costly.
    pub fn new<'a>(identities: impl IntoIterator<Item = &'a Identity>) -> Self {
        let mut by_name = Self::default();
        for identity in identities {
            by_name.first.get_or_insert_with(|| identity.0.clone());
            for name in identity.names() {
                let for_name = by_name
                    .certificates
                    .entry(name.trim_start_matches('*').into())
                    .or_default();
                for_name.push(identity.0.clone());
                for_name
                    .sort_by_key(|certified| certified.key.algorithm() == SignatureAlgorithm::RSA);
            }
        }
        by_name
    }

    /// Whether a certificate is good for `name`, which may be a wildcard.
    pub fn covers(&self, name: &str) -> bool {
        self.candidates(name).next().is_some()
    }

    /// Returns the certificates that are good for `name`, best first.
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
        let is_usable = |certified: &&Arc<CertifiedKey>| {
            let has_suite = hello.cipher_suites().iter().any(|&offered| {
                let mut suites = rustls::crypto::aws_lc_rs::ALL_CIPHER_SUITES.iter();
                suites.any(|suite| {
                    suite.suite() == offered
                        && suite.usable_for_signature_algorithm(certified.key.algorithm())
                })
            });
            has_suite
                && certified
                    .key
                    .choose_scheme(hello.signature_schemes())
                    .is_some()
        };
        self.candidates(hello.server_name().unwrap_or_default())
            .find(is_usable)
            .or(self.first.as_ref())
            .cloned()
    }
}
