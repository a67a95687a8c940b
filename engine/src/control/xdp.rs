//! The interfaces of `listen.xdp`, which are inherited from a predecessor or else attached.
//!
//! No failure here stops the router, because its UDP sockets answer whatever AF_XDP does not take.

use std::os::fd::OwnedFd;

use cdni_io::Sockets;
use cdni_io::xdp::{self, AttachError, Figures, Interface};

use super::listener::Listener;
use crate::config::{Config, ListenerKind};

/// The interfaces that could be set up.
#[derive(Default)]
pub struct Xdp {
    interfaces: Vec<Interface>,
    /// For each interface, why the UDP sockets answer in its place, if they do.
    fallback_causes: Vec<Option<String>>,
    /// The addresses of the DNS door's sockets.
    listeners: Vec<xdp::Listener>,
}

/// An interface as a predecessor has handed it over.
pub struct Inherited {
    pub name: String,
    pub index: u32,
    pub layout: u32,
    pub descriptors: Vec<OwnedFd>,
}

impl Xdp {
    /// Sets up the interfaces of these `names`, and logs the result for each.
    pub fn open(names: &[String], mut inherited: Vec<Inherited>) -> Self {
        let mut xdp = Self::default();
        for name in names {
            match open_interface(name, &mut inherited) {
                Ok(interface) => {
                    tracing::info!(
                        interface = name,
                        queues = interface.queues(),
                        zero_copy = interface.is_zero_copy(),
                        "AF_XDP is set up"
                    );
                    xdp.interfaces.push(interface);
                    xdp.fallback_causes.push(None);
                }
                Err(error) => tracing::warn!(interface = name, %error, "{FALLBACK}"),
            }
        }
        xdp
    }

    /// Gives the queues to the shards, whose sockets are those of `doors`.
    pub fn deal(&mut self, shards: &mut [Sockets], config: &Config, doors: &[Listener]) {
        Sockets::deal_xdp(shards, &mut self.interfaces);
        for door in doors
            .iter()
            .filter(|door| door.door == ListenerKind::Dns.name())
        {
            let address = door.group.address().unwrap_or(door.address);
            let is_dual_stack = config.listen.is_dual_stack(door.address);
            self.listeners
                .push(xdp::Listener::new(address, is_dual_stack));
        }
    }

    /// Has the interfaces take the queries for the addresses that the host has now.
    pub fn follow_host(&mut self) {
        for (interface, known) in self.interfaces.iter().zip(&mut self.fallback_causes) {
            let cause = match interface.follow(&self.listeners) {
                Ok(0) => Some(
                    "no address of listen.dns belongs to this interface, or to loopback".into(),
                ),
                Ok(_) => None,
                Err(error) => Some(error.to_string()),
            };
            if let Some(error) = cause.as_ref().filter(|_| cause != *known) {
                tracing::warn!(interface = interface.name(), error, "{FALLBACK}");
            }
            *known = cause;
        }
    }

    pub fn interfaces(&self) -> &[Interface] {
        &self.interfaces
    }

    /// Returns the figures of the interface `name`. One that takes no query has no served queue.
    pub fn figures(&self, name: &str) -> Figures {
        let Some(at) = self.interfaces.iter().position(|it| it.name() == name) else {
            return Figures::default();
        };
        let mut figures = self.interfaces[at].figures();
        if self.fallback_causes[at].is_some() {
            figures.served_queues = 0;
        }
        figures
    }
}

fn open_interface(name: &str, inherited: &mut Vec<Inherited>) -> Result<Interface, AttachError> {
    let fits = |old: &Inherited| old.name == name && old.layout == Interface::LAYOUT;
    let Some(at) = inherited.iter().position(fits) else {
        return Interface::attach(name);
    };
    let old = inherited.remove(at);
    // An interface that has been made anew can be attached. Otherwise the first cause is the one to tell.
    Interface::adopt(name, old.index, old.descriptors)
        .or_else(|error| Interface::attach(name).or(Err(error)))
}

const FALLBACK: &str = "AF_XDP is not in use, and the sockets answer";
