//! Choosing a server's certificate by the name that the client asks for.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::SystemTime;

use rustls::SignatureAlgorithm;
use rustls::crypto::aws_lc_rs::ALL_CIPHER_SUITES;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use super::identity::Identity;

/// A server's certificates, chosen by the name that the client asks for.
///
/// Among those whose key the client can use, one that is valid now beats one that is not. Then an
/// exact name beats a wildcard. A client that names none of them gets the first certificate that
/// suits it.
#[derive(Debug, Default)]
pub struct ByName {
    /// The certificates for each name. The key of a wildcard lacks its `*`.
    certificates: HashMap<String, Vec<Certificate>>,
    /// Every certificate, in the order in which they were listed.
    all: Vec<Certificate>,
}

#[derive(Debug, Clone)]
struct Certificate {
    certified: Arc<CertifiedKey>,
    validity: Option<Range<SystemTime>>,
}

impl ByName {
    /// Indexes certificates by their names. Of several for one name, RSA comes last: it makes a
    /// handshake ten times as costly.
    pub fn new<'a>(identities: impl IntoIterator<Item = &'a Identity>) -> Self {
        let mut by_name = Self::default();
        for identity in identities {
            let certificate = Certificate {
                certified: identity.0.clone(),
                validity: identity.validity(),
            };
            for name in identity.names() {
                let for_name = by_name
                    .certificates
                    .entry(name.trim_start_matches('*').into())
                    .or_default();
                for_name.push(certificate.clone());
                for_name.sort_by_key(Certificate::is_rsa);
            }
            by_name.all.push(certificate);
        }
        by_name
    }

    /// Whether a certificate is good for `name`, which may be a wildcard.
    pub fn covers(&self, name: &str) -> bool {
        self.candidates(name).next().is_some()
    }

    /// Returns the certificates that are good for `name`, best first.
    fn candidates(&self, name: &str) -> impl Iterator<Item = &Certificate> {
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
        let for_name = self.candidates(hello.server_name().unwrap_or_default());
        let chosen = choose(for_name, &hello)
            .or_else(|| choose(self.all.iter().take(MAX_DEFAULTS), &hello))
            .or(self.all.first())?;
        Some(chosen.certified.clone())
    }
}

/// Returns the first certificate that suits the client and is valid now, or else the first that
/// suits it.
fn choose<'a>(
    certificates: impl Iterator<Item = &'a Certificate>,
    hello: &ClientHello<'_>,
) -> Option<&'a Certificate> {
    let now = SystemTime::now();
    let mut out_of_date = None;
    for certificate in certificates.filter(|certificate| certificate.suits(hello)) {
        if certificate.is_valid_at(now) {
            return Some(certificate);
        }
        out_of_date.get_or_insert(certificate);
    }
    out_of_date
}

impl Certificate {
    fn is_rsa(&self) -> bool {
        self.certified.key.algorithm() == SignatureAlgorithm::RSA
    }

    fn is_valid_at(&self, time: SystemTime) -> bool {
        let validity = self.validity.as_ref();
        validity.is_none_or(|validity| validity.contains(&time))
    }

    /// Whether the client offers a signature scheme and a cipher suite for this key.
    fn suits(&self, hello: &ClientHello<'_>) -> bool {
        let key = &self.certified.key;
        let has_suite = || {
            ALL_CIPHER_SUITES.iter().any(|suite| {
                suite.usable_for_signature_algorithm(key.algorithm())
                    && hello.cipher_suites().contains(&suite.suite())
            })
        };
        key.choose_scheme(hello.signature_schemes()).is_some() && has_suite()
    }
}

/// So many of the first certificates are tried for a client that names none. Without a bound, a
/// client that can use no key would have a shard try thousands.
const MAX_DEFAULTS: usize = 16;
