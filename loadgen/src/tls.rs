//! This module sets up a workload's TLS client.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use cdni_io::tls::rustls::NamedGroup;
use cdni_io::tls::rustls::client::{
    ClientSessionStore, Resumption, Tls12ClientSessionValue, Tls13ClientSessionValue,
};
use cdni_io::tls::rustls::crypto::aws_lc_rs::{DEFAULT_KX_GROUPS, kx_group};
use cdni_io::tls::rustls::pki_types::ServerName;
use cdni_io::tls::{self, Identity, TlsClient};

use crate::options::{KeyExchange, TlsOptions};

pub fn client(
    options: TlsOptions,
    default_name: String,
    connections: usize,
) -> anyhow::Result<TlsClient> {
    let identity = options
        .cert
        .zip(options.key)
        .map(|(cert, key)| Identity::read(&cert, &key))
        .transpose()?;
    let authorities = match options.ca {
        Some(ca) => tls::read_authorities(&ca)?,
        None => tls::system_authorities(),
    };
    let groups = match options.key_exchange {
        None => DEFAULT_KX_GROUPS,
        Some(KeyExchange::X25519mlkem768) => &[kx_group::X25519MLKEM768],
        Some(KeyExchange::X25519) => &[kx_group::X25519],
        Some(KeyExchange::P256) => &[kx_group::SECP256R1],
        Some(KeyExchange::P384) => &[kx_group::SECP384R1],
    };
    let mut config = tls::client_config_offering(groups, authorities, identity.as_ref())?;
    Arc::make_mut(&mut config).resumption = if options.no_resumption {
        Resumption::disabled()
    } else {
        Resumption::store(Arc::new(SessionStore {
            max_tickets: connections.max(8),
            state: Mutex::default(),
        }))
    };
    Ok((
        config,
        options.server_name.unwrap_or(default_name).try_into()?,
    ))
}

/// This store keeps what one server has given out for resuming sessions. A TLS 1.3 ticket is used
/// once, and rustls's own store keeps eight, so it would leave further connections to make full
/// handshakes.
#[derive(Debug)]
struct SessionStore {
    max_tickets: usize,
    state: Mutex<SessionState>,
}

#[derive(Debug, Default)]
struct SessionState {
    group: Option<NamedGroup>,
    tls12: Option<Tls12ClientSessionValue>,
    /// The oldest ticket comes first.
    tickets: VecDeque<Tls13ClientSessionValue>,
}

impl SessionStore {
    fn state(&self) -> MutexGuard<'_, SessionState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientSessionStore for SessionStore {
    fn set_kx_hint(&self, _: ServerName<'static>, group: NamedGroup) {
        self.state().group = Some(group);
    }

    fn kx_hint(&self, _: &ServerName<'_>) -> Option<NamedGroup> {
        self.state().group
    }

    fn set_tls12_session(&self, _: ServerName<'static>, session: Tls12ClientSessionValue) {
        self.state().tls12 = Some(session);
    }

    fn tls12_session(&self, _: &ServerName<'_>) -> Option<Tls12ClientSessionValue> {
        self.state().tls12.clone()
    }

    fn remove_tls12_session(&self, _: &ServerName<'static>) {
        self.state().tls12 = None;
    }

    fn insert_tls13_ticket(&self, _: ServerName<'static>, ticket: Tls13ClientSessionValue) {
        let tickets = &mut self.state().tickets;
        if tickets.len() == self.max_tickets {
            tickets.pop_front();
        }
        tickets.push_back(ticket);
    }

    fn take_tls13_ticket(&self, _: &ServerName<'static>) -> Option<Tls13ClientSessionValue> {
        self.state().tickets.pop_back()
    }
}
