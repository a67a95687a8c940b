//! A certificate chain with its key, and the names that a certificate is for.

use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ResolvesServerCert;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use x509_cert::der::Decode;

use super::error::TlsError;
use super::pem::{read_certificates, read_pem};
use super::provider::provider;
use crate::files::text::Contents;

/// A certificate chain with its private key.
#[derive(Debug, Clone)]
pub struct Identity(pub Arc<CertifiedKey>);

impl Identity {
    /// Reads a chain and its key, which may be in one file, and checks that they belong together.
    pub fn read(certificate: &Path, key: &Path) -> Result<Self, TlsError> {
        Self::parse(Contents::read(certificate)?, Contents::read(key)?)
    }

    /// Does as [`read`](Self::read), with files that have been read already.
    pub fn parse(chain: Contents, key: Contents) -> Result<Self, TlsError> {
        let certificate = chain.path().to_owned();
        let key_path = key.path().to_owned();
        let chain = read_certificates(chain)?;
        let key_error = |problem: String| TlsError::Content(key_path.clone(), problem);
        let Ok(private) = PrivateKeyDer::from_pem_slice(read_pem(key)?.as_bytes()) else {
            let problem = "holds no private key in PEM; if it has a passphrase, remove that with \
                           `openssl pkey`";
            return Err(key_error(problem.into()));
        };
        match CertifiedKey::from_der(chain, private, &provider()) {
            Ok(certified) => Ok(Self(Arc::new(certified))),
            Err(rustls::Error::InconsistentKeys(_)) => Err(key_error(format!(
                "is not the key of the first certificate in {}; name the key that it was made for",
                certificate.display()
            ))),
            Err(rustls::Error::InvalidCertificate(cause)) => Err(TlsError::Content(
                certificate,
                format!("{cause}; use an X.509 v3 certificate with a subjectAltName"),
            )),
            Err(other) => Err(key_error(format!(
                "{other}; use ECDSA on P-256 or P-384, Ed25519, or RSA of 2048 to 4096 bits"
            ))),
        }
    }

    /// Returns the DNS names that the certificate is for, in lower case.
    pub fn names(&self) -> Vec<String> {
        names_in(&self.0.cert[0])
    }

    /// Returns the time in which the certificate is valid, if it can be parsed.
    pub fn validity(&self) -> Option<std::ops::Range<SystemTime>> {
        let validity = x509_cert::Certificate::from_der(&self.0.cert[0])
            .ok()?
            .tbs_certificate
            .validity;
        Some(
            UNIX_EPOCH + validity.not_before.to_unix_duration()
                ..UNIX_EPOCH + validity.not_after.to_unix_duration(),
        )
    }

    /// Returns a resolver that gives every client this certificate.
    pub fn resolver(&self) -> Arc<dyn ResolvesServerCert> {
        Arc::new(SingleCertAndKey::from(self.0.clone()))
    }
}

/// Returns the DNS names in a certificate, in lower case.
pub(super) fn names_in(certificate: &CertificateDer<'_>) -> Vec<String> {
    let Ok(parsed) = webpki::EndEntityCert::try_from(certificate) else {
        return Vec::new();
    };
    parsed
        .valid_dns_names()
        .map(str::to_ascii_lowercase)
        .collect()
}
