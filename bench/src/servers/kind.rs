//! This module lists the kinds of server, with the doors that each has, and starts them.

use cdni_io::DriverKind;

use super::{Server, Site, floor, gdnsd, haproxy, knot, nginx, router};
use crate::table::{Client, Table};
use crate::tools;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Door {
    Http,
    Dns,
    Ri,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Router {
        shards: usize,
        hosts: usize,
    },
    /// This is the router with one shard and one host, on the epoll driver.
    RouterOnEpoll,
    /// A section has set this server up by itself, to be measured at these doors.
    Custom {
        name: &'static str,
        doors: &'static [Door],
    },
    /// This is a custom server that has one target for every client.
    Fixed {
        name: &'static str,
        doors: &'static [Door],
    },
    /// The floor is the router's sockets, with a fixed reply.
    Floor,
    Nginx,
    /// This nginx answers every RI request with one fixed body.
    NginxFixed,
    Haproxy,
    Gdnsd,
    Knot,
}

pub const ROUTER: Kind = Kind::Router {
    shards: 1,
    hosts: 1,
};

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Router { .. } => "cdni-router",
            Self::RouterOnEpoll => "cdni-router on epoll",
            Self::Floor => "floor",
            Self::Custom { name, .. } | Self::Fixed { name, .. } => name,
            Self::Nginx => "nginx",
            Self::NginxFixed => "nginx, fixed body",
            Self::Haproxy => "HAProxy",
            Self::Gdnsd => "gdnsd",
            Self::Knot => "Knot",
        }
    }

    pub fn doors(self) -> &'static [Door] {
        match self {
            Self::Router { .. } | Self::RouterOnEpoll | Self::Floor => {
                &[Door::Http, Door::Dns, Door::Ri]
            }
            Self::Nginx | Self::Haproxy => &[Door::Http],
            Self::NginxFixed => &[Door::Ri],
            Self::Custom { doors, .. } | Self::Fixed { doors, .. } => doors,
            Self::Gdnsd | Self::Knot => &[Door::Dns],
        }
    }

    /// Tells whether the server sends every client to the default target.
    pub fn is_fixed(self) -> bool {
        matches!(self, Self::Floor | Self::NginxFixed | Self::Fixed { .. })
    }

    pub fn is_peer(self) -> bool {
        !matches!(
            self,
            Self::Router { .. } | Self::RouterOnEpoll | Self::Floor
        )
    }

    pub fn is_installed(self) -> bool {
        match self {
            Self::Router { .. }
            | Self::RouterOnEpoll
            | Self::Floor
            | Self::Custom { .. }
            | Self::Fixed { .. } => true,
            Self::Nginx | Self::NginxFixed => tools::NGINX.is_there(),
            Self::Haproxy => tools::HAPROXY.is_there(),
            Self::Gdnsd => tools::GDNSD.is_there(),
            Self::Knot => tools::KNOT.is_there(),
        }
    }

    /// Writes the server's files, starts it, and checks that it gives each client its target.
    pub fn start(self, table: &Table, clients: &[Client]) -> anyhow::Result<Server> {
        let site = Site::new()?;
        let command = match self {
            Self::Router { shards, hosts } => {
                router::prepare(&site, table, shards, hosts, DriverKind::IoUring)?
            }
            Self::RouterOnEpoll => router::prepare(&site, table, 1, 1, DriverKind::Epoll)?,
            Self::Floor => floor::prepare(&site)?,
            Self::Custom { name, .. } | Self::Fixed { name, .. } => {
                anyhow::bail!("{name} has no settings of its own")
            }
            Self::Nginx => nginx::prepare(&site, table, "")?,
            Self::NginxFixed => nginx::prepare_fixed(&site)?,
            Self::Haproxy => haproxy::prepare(&site, table)?,
            Self::Gdnsd => gdnsd::prepare(&site, table)?,
            Self::Knot => knot::prepare(&site, table)?,
        };
        Server::start(self, site, command, clients)
    }
}
