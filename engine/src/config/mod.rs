//! The configuration file, read and checked.

mod downstream;
mod footprint;
pub mod geo;
mod health;
mod hosts;
mod limits;
mod listen;
mod log;
mod pool;
mod reader;
mod remote;
mod response;
mod route;
pub mod schema;
mod schema_keys;
mod signing;
mod site;
pub mod source;
mod source_keys;

mod root;
mod tls;
mod upstream;
mod zone;

pub use downstream::Dcdn;
pub use health::Check;
pub use hosts::name_of;
pub use limits::Limits;
pub use listen::{Listen, ListenerKind};
pub use pool::{Member, Pool};
pub use remote::{Addresses, Remote};
pub use response::{Cors, Response};
pub use root::Config;
use root::refuse_repeats;
pub use route::Step;
use route::{Kind, Names, Scope};
pub use site::SiteSettings;
pub use tls::{Tls, Token};
pub use upstream::Ucdn;
pub use zone::Zone;
