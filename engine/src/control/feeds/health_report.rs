//! A health monitor's report on surrogates.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use cdni_policy::Health;
use serde_json::Value;

use crate::config::Member;

/// What a monitor says: by name, whether a surrogate is up over IPv4 and over IPv6.
pub struct Report(HashMap<String, [bool; 2]>);

impl Report {
    /// Traffic Monitor's `CrStates`, or an object of names with `true`, `false`, `"up"` or `"down"`.
    pub fn parse(text: &str) -> anyhow::Result<Self> {
        cdni_policy::check_json(text.as_bytes())?;
        let document: Value = serde_json::from_str(text)?;
        let flag = |value: &Value| match value.as_str().map(str::to_ascii_lowercase).as_deref() {
            Some("up" | "true") => Some(true),
            Some("down" | "false") => Some(false),
            _ => value.as_bool(),
        };
        let read = |(name, state): (&String, &Value)| {
            let is_up = flag(state)
                .or(flag(&state["isAvailable"]))
                .ok_or_else(|| anyhow::anyhow!("{name:?} is neither up nor down"))?;
            Ok((
                name.to_lowercase(),
                ["ipv4Available", "ipv6Available"]
                    .map(|key| is_up && flag(&state[key]) != Some(false)),
            ))
        };
        let caches = document.get("caches").unwrap_or(&document).as_object();
        caches
            .ok_or_else(|| anyhow::anyhow!("it is no object of surrogates"))?
            .iter()
            .map(read)
            .collect::<anyhow::Result<_>>()
            .map(Self)
    }

    /// One that is not listed is up.
    pub fn of(&self, member: &Member) -> Health {
        let Some(families) = member.names().into_iter().find_map(|name| self.0.get(name)) else {
            return Health::UP;
        };
        let state = |address: &IpAddr| (*address, families[usize::from(address.is_ipv6())]);
        match (&member.surrogate.value.addresses[..], families) {
            (_, [false, false]) => Health::DOWN,
            // A monitor calls a family that a cache does not have unavailable.
            ([], [true, _]) => Health::UP,
            ([], _) => Health::of(
                &[Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()]
                    .each_ref()
                    .map(state),
            ),
            (addresses, _) => Health::of(&addresses.iter().map(state).collect::<Vec<_>>()),
        }
    }
}
