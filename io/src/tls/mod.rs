//! TLS on rustls: a connection's session, and the files that configure it.

mod backlog;
mod by_name;
mod config;
mod error;
mod hello;
mod identity;
mod key_exchange;
mod pem;
mod provider;
pub(crate) mod session;
mod trust;

pub use by_name::ByName;
pub use config::{
    client_config, client_config_offering, parse_authorities, read_authorities, server_config,
    system_authorities, system_client,
};
pub use error::TlsError;
pub use identity::Identity;
pub use rustls;
pub use session::{Handshake, TlsClient};
pub use trust::{client_config_trusting, without_verification};
