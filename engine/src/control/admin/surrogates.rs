//! Listing, draining and restoring surrogates.

use std::collections::BTreeSet;

use hyper::StatusCode;
use serde_json::{Value, json};

use crate::config::{Config, Member};
use crate::control::health;
use crate::control::state::State;
use crate::control::web::{Response, text};

/// Lists every surrogate of every pool, with its health, and its load if the pool has `load`.
pub fn list(state: &State) -> Value {
    let mut surrogates = Vec::new();
    for pool in &state.config().pools {
        let mut loads = state.feedback().of_pool(pool).into_iter();
        for (member, health) in pool.members.iter().zip(pool.compiled.health()) {
            let mut surrogate = json!({
                "pool": pool.compiled.name(),
                "surrogate": member.names()[0],
                "name": member.name,
                "state": health::describe(health),
            });
            if let Some(load) = loads.next() {
                surrogate["load"] = load.reading.ok().into();
                surrogate["shed"] = load.shed.into();
                if let Err(absence) = load.reading {
                    surrogate["absent"] = absence.describe().into();
                }
            }
            surrogates.push(surrogate);
        }
    }
    surrogates.into()
}

/// Drains or restores every surrogate that has `name` as its host or its name.
pub fn set_drained(state: &mut State, name: &str, is_drained: bool) -> Response {
    let hosts = hosts_called(state.config(), &name.trim().to_lowercase());
    if hosts.is_empty() {
        return text(
            StatusCode::NOT_FOUND,
            "no surrogate is called that; give ?surrogate= a host or name from /surrogates\n",
        );
    }
    state.set_drained(&hosts, is_drained);

    let done = if is_drained { "drained" } else { "restored" };
    let mut body = String::new();
    for host in &hosts {
        tracing::info!(surrogate = host, "{done}");
        body += &format!("{host} is {done}\n");
    }
    let is_affected = |member: &Member| hosts.contains(member.names()[0]);
    for pool in &state.config().pools {
        if !pool.compiled.is_up() && pool.members.iter().any(is_affected) {
            body += &format!(
                "warning: nothing is up in {}; viewers with no other choice still go there\n",
                pool.compiled.name()
            );
        }
    }
    text(StatusCode::OK, body)
}

fn hosts_called(config: &Config, name: &str) -> BTreeSet<String> {
    let members = config.pools.iter().flat_map(|pool| &pool.members);
    members
        .filter(|member| member.names().contains(&name))
        .map(|member| member.names()[0].to_owned())
        .collect()
}
