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
use super::pem::{pem, read_certificates};
use super::provider::provider;

/// A certificate chain with its private key.
#[derive(Debug, Clone)]
pub struct Identity(pub Arc<CertifiedKey>);

impl Identity {
    /// Reads both, which may be in one file, and checks that they belong together.
    pub fn read(certificate: &Path, key: &Path) -> Result<Self, TlsError> {
        let chain = read_certificates(certificate)?;
        let fault = |problem: String| TlsError::Content(key.into(), problem);
        let private = PrivateKeyDer::from_pem_slice(pem(key)?.as_bytes()).map_err(|_| {
            fault(
                "holds no private key in PEM; if it has a passphrase, remove that with `openssl pkey`".into(),
            )
        })?;
        CertifiedKey::from_der(chain, private, &provider()).map(|it| Self(Arc::new(it))).map_err(|error| {
            match error {
                rustls::Error::InconsistentKeys(_) => fault(format!(
                    "is not the key of the first certificate in {}; name the key that it was made for",
                    certificate.display()
                )),
                rustls::Error::InvalidCertificate(cause) => TlsError::Content(
                    certificate.into(),
                    format!("{cause}; use an X.509 v3 certificate with a subjectAltName"),
                ),
                other => fault(format!(
                    "{other}; use ECDSA on P-256 or P-384, Ed25519, or RSA of 2048 to 4096 bits"
                )),
            }
        })
    }

    /// The DNS names that it is for, in lower case.
    pub fn names(&self) -> Vec<String> {
        names_in(&self.0.cert[0])
    }

    /// From when until when it is valid.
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

    /// It as the one certificate of a server.
    pub fn resolver(&self) -> Arc<dyn ResolvesServerCert> {
        Arc::new(SingleCertAndKey::from(self.0.clone()))
    }
}

pub(super) fn names_in(certificate: &CertificateDer<'_>) -> Vec<String> {
    let parsed = webpki::EndEntityCert::try_from(certificate);
    parsed
        .iter()
        .flat_map(|it| it.valid_dns_names())
        .map(str::to_ascii_lowercase)
        .collect()
}
