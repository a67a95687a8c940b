//! These modules set up the servers under test, and give each the same table.

pub mod floor;
pub mod gdnsd;
mod haproxy;
mod kind;
mod knot;
pub mod nginx;
pub mod router;
mod server;
mod site;
mod zone;

pub use kind::{Door, Kind, ROUTER};
pub use server::Server;
pub use site::Site;
use zone::ZONE_HEAD;
pub use zone::{HOST, ZONE};
