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
use super::key_exchange::{GROUPS, server_groups};
use super::pem::read_certificates;
use super::provider::provider;
use crate::files::text::Contents;

/// Reads the certificates of the authorities that may vouch for a peer.
pub fn read_authorities(path: &Path) -> Result<Arc<RootCertStore>, TlsError> {
    parse_authorities(Contents::read(path)?)
}

/// Does as [`read_authorities`], with a file that has been read already.
pub fn parse_authorities(file: Contents) -> Result<Arc<RootCertStore>, TlsError> {
    let path = file.path().to_owned();
    let mut store = RootCertStore::empty();
    let (usable, _) = store.add_parsable_certificates(read_certificates(file)?);
    if usable == 0 {
        return Err(TlsError::Content(
            path,
            "holds no usable certificate".into(),
        ));
    }
    Ok(Arc::new(store))
}

/// Returns the authorities that the system trusts. They are read once.
pub fn system_authorities() -> Arc<RootCertStore> {
    static STORE: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        Arc::new(store)
    });
    STORE.clone()
}

/// Builds the settings of a client that trusts `authorities`, and shows `identity` if it is asked
/// to.
pub fn client_config(
    authorities: Arc<RootCertStore>,
    identity: Option<&Identity>,
) -> Result<Arc<ClientConfig>, TlsError> {
    client_config_offering(&*GROUPS, authorities, identity)
}

/// Does what [`client_config`] does, for a client that offers only these key exchanges.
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

/// Returns the settings of a client that trusts the system's authorities.
pub fn system_client() -> Arc<ClientConfig> {
    static CONFIG: LazyLock<Arc<ClientConfig>> = LazyLock::new(|| {
        client_config(system_authorities(), None)
            .expect("the provider supports the default versions")
    });
    CONFIG.clone()
}

/// Builds the settings of a server. `clients` holds the authorities for client certificates, and
/// whether every client must have one. `protocols` are offered by ALPN.
///
/// Sessions resume by ticket, so a client can come back to any shard, and costs no memory
/// meanwhile.
pub fn server_config(
    certificates: Arc<dyn ResolvesServerCert>,
    clients: Option<(Arc<RootCertStore>, bool)>,
    protocols: &[&str],
) -> Result<Arc<ServerConfig>, TlsError> {
    // The tickets of anonymous clients outlive a reload. A client with a certificate must be
    // verified again, because the authorities may have changed.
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
    let provider = CryptoProvider {
        kx_groups: server_groups(),
        ..Arc::unwrap_or_clone(provider())
    };
    let mut config = ServerConfig::builder_with_provider(provider.into())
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
