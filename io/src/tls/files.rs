//! Certificates and keys from PEM files.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::{SystemTime, UNIX_EPOCH};

use rustls::crypto::aws_lc_rs::{self, cipher_suite};
use rustls::crypto::{CryptoProvider, SupportedKxGroup};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    NoServerSessionStorage, ProducesTickets, ResolvesServerCert, WebPkiClientVerifier,
};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};
use x509_cert::der::Decode;

use crate::text::{self, TextError};

/// Why TLS cannot be set up.
#[derive(Debug, thiserror::Error)]
pub enum TlsError {
    /// A file cannot be read.
    #[error(transparent)]
    Text(#[from] TextError),
    /// A file does not hold what it should.
    #[error("{}: {}", .0.display(), .1)]
    Content(PathBuf, String),
    /// rustls refuses the settings.
    #[error(transparent)]
    Settings(#[from] rustls::Error),
}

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
        super::names_in(&self.0.cert[0])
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

/// Reads the certificates of those who may vouch for a peer.
pub fn read_authorities(path: &Path) -> Result<Arc<RootCertStore>, TlsError> {
    let mut store = RootCertStore::empty();
    match store.add_parsable_certificates(read_certificates(path)?) {
        (0, _) => Err(TlsError::Content(
            path.into(),
            "holds no usable certificate".into(),
        )),
        _ => Ok(Arc::new(store)),
    }
}

/// The certificates of those whom the system trusts. They are read once.
pub fn system_authorities() -> Arc<RootCertStore> {
    static STORE: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(store)
    });
    STORE.clone()
}

/// Settings for a client that trusts `authorities`, and shows `identity` if it is asked to.
pub fn client_config(
    authorities: Arc<RootCertStore>,
    identity: Option<&Identity>,
) -> Result<Arc<ClientConfig>, TlsError> {
    client_config_offering(aws_lc_rs::DEFAULT_KX_GROUPS, authorities, identity)
}

/// Like [`client_config`], for a client that offers only these key exchanges.
pub fn client_config_offering(
    groups: &[&'static dyn SupportedKxGroup],
    authorities: Arc<RootCertStore>,
    identity: Option<&Identity>,
) -> Result<Arc<ClientConfig>, TlsError> {
    let provider = CryptoProvider {
        kx_groups: groups.into(),
        ..Arc::unwrap_or_clone(provider())
    };
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(authorities);
    Ok(Arc::new(match identity {
        Some(identity) => {
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity.0.clone())))
        }
        None => builder.with_no_client_auth(),
    }))
}

/// Settings for a client that trusts the system's authorities.
pub fn system_client() -> Arc<ClientConfig> {
    static CONFIG: LazyLock<Arc<ClientConfig>> = LazyLock::new(|| {
        client_config(system_authorities(), None)
            .expect("the provider supports the default versions")
    });
    CONFIG.clone()
}

/// Settings for a server. `clients` has who vouches for clients, and whether each must have a certificate.
///
/// Sessions resume by ticket, so a client can come back to any shard, and costs no memory meanwhile.
pub fn server_config(
    certificates: Arc<dyn ResolvesServerCert>,
    clients: Option<(Arc<RootCertStore>, bool)>,
    protocols: &[&str],
) -> Result<Arc<ServerConfig>, TlsError> {
    // Anonymous clients' tickets outlive a reload. Others must meet the authorities of the day.
    static ANONYMOUS: LazyLock<Result<Arc<dyn ProducesTickets>, rustls::Error>> =
        LazyLock::new(aws_lc_rs::Ticketer::new);
    let ticketer = if clients.is_some() {
        aws_lc_rs::Ticketer::new()
    } else {
        ANONYMOUS.clone()
    }?;
    let verifier: Arc<dyn ClientCertVerifier> = match clients {
        None => WebPkiClientVerifier::no_client_auth(),
        Some((authorities, is_required)) => {
            let builder = WebPkiClientVerifier::builder_with_provider(authorities, provider());
            let builder = if is_required {
                builder
            } else {
                builder.allow_unauthenticated()
            };
            builder
                .build()
                .map_err(|error| rustls::Error::General(error.to_string()))?
        }
    };
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_client_cert_verifier(verifier)
        .with_cert_resolver(certificates);
    config.ticketer = ticketer;
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 1;
    config.alpn_protocols = protocols
        .iter()
        .map(|name| name.as_bytes().into())
        .collect();
    Ok(Arc::new(config))
}

fn provider() -> Arc<CryptoProvider> {
    let mut provider = aws_lc_rs::default_provider();
    // As browsers have it: the cheapest first.
    provider
        .cipher_suites
        .sort_by_key(|suite| *suite != cipher_suite::TLS13_AES_128_GCM_SHA256);
    Arc::new(provider)
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem(path)?.as_bytes()).collect();
    let problem = "holds no whole certificate in PEM; it needs a BEGIN CERTIFICATE block";
    chain
        .ok()
        .filter(|chain| !chain.is_empty())
        .ok_or_else(|| TlsError::Content(path.into(), problem.into()))
}

/// The file without the indents that pasting leaves.
fn pem(path: &Path) -> Result<String, TextError> {
    Ok(text::read(path)?
        .lines()
        .flat_map(|line| [line.trim(), "\n"])
        .collect())
}
