//! A health monitor's report on surrogates.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Context;
use cdni_policy::Health;
use serde_json::Value;

/// What a monitor says of each surrogate, by its name in lower case.
pub struct Report(HashMap<String, Availability>);

/// The address families over which a surrogate is up.
#[derive(Clone, Copy)]
struct Availability {
    ipv4: bool,
    ipv6: bool,
}

impl Report {
    /// Reads Traffic Monitor's `CrStates`, or an object of names with `true`, `false`, `"up"` or
    /// `"down"`.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        cdni_policy::check_json(text.as_bytes())?;
        let document: Value = serde_json::from_str(text)?;
        let caches = document.get("caches").unwrap_or(&document).as_object();
        let mut surrogates = HashMap::new();
        for (name, state) in caches.context("it is no object of surrogates")? {
            let is_up = flag(state)
                .or(flag(&state["isAvailable"]))
                .with_context(|| format!("{name:?} is neither up nor down"))?;
            let availability = Availability {
                ipv4: is_up && flag(&state["ipv4Available"]) != Some(false),
                ipv6: is_up && flag(&state["ipv6Available"]) != Some(false),
            };
            surrogates.insert(name.to_lowercase(), availability);
        }
        Ok(Self(surrogates))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// Returns the health of a server with these `names` and `addresses`. One that is not listed is
    /// up.
    pub fn health_of(&self, names: &[&str], addresses: &[IpAddr]) -> Health {
        let listed = names.iter().find_map(|name| self.0.get(*name));
        let Some(&Availability { ipv4, ipv6 }) = listed else {
            return Health::UP;
        };
        if !ipv4 && !ipv6 {
            return Health::DOWN;
        }
        let addresses: &[IpAddr] = match addresses {
            // A monitor calls a family that a cache does not have unavailable.
            [] if ipv4 => return Health::UP,
            [] => &[Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()],
            addresses => addresses,
        };
        let verdict = |&address: &IpAddr| (address, if address.is_ipv6() { ipv6 } else { ipv4 });
        Health::of(&addresses.iter().map(verdict).collect::<Vec<_>>())
    }
}

fn flag(value: &Value) -> Option<bool> {
    match value.as_str().map(str::to_ascii_lowercase).as_deref() {
        Some("up" | "true") => Some(true),
        Some("down" | "false") => Some(false),
        _ => value.as_bool(),
    }
}
