//! The TLS settings of servers and clients, and the authorities that they trust.

use std::path::Path;
use std::sync::{Arc, LazyLock};

use rustls::crypto::{CryptoProvider, SupportedKxGroup, aws_lc_rs};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{
    NoServerSessionStorage, ProducesTickets, ResolvesServerCert, WebPkiClientVerifier,
};
use rustls::sign::SingleCertAndKey;
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::error::TlsError;
use super::identity::Identity;
use super::pem::read_certificates;
use super::provider::provider;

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
