//! What every other folder may use. It imports nothing else of this crate.

pub mod clock;
pub mod dialing;
pub mod dns_codes;
pub mod dns_name;
pub mod fault;
pub mod files;
pub mod lock;
pub mod redirects;
pub mod throttle;
pub mod url;
pub mod version;
