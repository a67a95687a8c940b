//! The status page. It has no script, and the template escapes every text.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::{chart, count, micros};
use super::query::{self, Query};

use crate::config::Config;
use crate::control::health;
use crate::control::load::SurrogateLoad;
use crate::control::measure::measure;
use crate::control::state::{LastReload, Phase, State};
use crate::observe::metrics::Metric;
use crate::observe::{Door, Figures, Tally};

/// Renders the whole page. The shards' figures are as of the last `Handle::collect_figures`.
pub fn render(state: &State, query: &Query) -> String {
    let tally = measure(state);
    let config = state.config();
    let phase = state.phase();
    let figures = state.figures();
    let is_live = query.contains_key("live");
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if is_live { meta http-equiv="refresh" content="2"; }
                title { (config.provider_id) " · cdni-router" }
                link rel="icon" href="data:,";
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header {
                    h1 { "cdni-router " small { (config.provider_id) } }
                    (badge(phase.name(), phase == Phase::Ready))
                    span.quiet { "v" (env!("CARGO_PKG_VERSION")) " · shards: " (config.shards) " · started " (ago(state.started())) }
                    nav { a href=(if is_live { "/" } else { "/?live" }) { (if is_live { "Pause" } else { "Live" }) } a href="/metrics" { "Metrics" } }
                }
                (last_reload(state))
                div.doors { @for door in Door::ALL { (door_panel(door, figures)) } }
                main {
                    section { h2 { "Requests a second" } (chart("Requests a second", &figures.samples, &[|door| door.requests_per_second], count)) }
                    section { h2 { "Latency " small { "p99, and p50 faintly" } } (chart("Latency", &figures.samples, &[|door| door.p50_micros, |door| door.p99_micros], micros)) }
                    section { h2 { "Where traffic goes " small { "since the start" } } (traffic(&tally)) }
                    section { h2 { "Pools" } (pools(config)) h2 { "Peers and documents" } (peers(state, config, &tally)) }
                    (load(state))
                    section.wide #explain { h2 { "Explain a decision" } (explain(state, query)) }
                }
            }
        }
    };
    page.into_string()
}

fn last_reload(state: &State) -> Markup {
    html! {
        @match state.last_reload() {
            None => p.quiet { "Not reloaded since the start." },
            Some(LastReload { time, outcome: Ok(warnings) }) => p.quiet { "Reloaded " (ago(*time)) "." @for warning in warnings.iter().take(ROWS) { br; "Warning: " (warning) } },
            Some(LastReload { time, outcome: Err(error) }) => div.alarm role="alert" { strong { "The reload " (ago(*time)) " failed. The old configuration goes on." } pre { (error) } },
        }
    }
}

fn door_panel(door: Door, figures: &Figures) -> Markup {
    let (rate, recent) = (
        figures
            .samples
            .back()
            .map_or(0.0, |sample| sample.door(door).requests_per_second),
        figures.recent(),
    );
    html! {
        section.(door.name()) {
            h2 { i {} (door.name().to_uppercase()) }
            p.figure { (count(rate)) small { " a second" } }
            p.quiet {
                @match recent.times(Metric::RequestTime, &[door.name()]) {
                    Some(times) => @for (name, share) in [("p50 ", 0.5), (" · p99 ", 0.99), (" · p99.9 ", 0.999)] { (name) (micros(times.value_at_quantile(share) as f64 / 1e3)) },
                    None => "No recent request",
                }
            }
        }
    }
}

fn traffic(tally: &Tally) -> Markup {
    let mut rows: Vec<_> = tally.each(Metric::Requests).collect();
    rows.sort_by(|one, other| other.1.total_cmp(&one.1));
    let total: f64 = rows.iter().map(|(_, count)| count).sum();
    html! {
        @if rows.is_empty() { p.quiet { "No request yet." } } @else {
            table {
                tr { th { "Door" } th { "Service" } th { "To" } th.number { "Requests" } th {} }
                @for (labels, requests) in rows.into_iter().take(ROWS) {
                    tr.(labels[0]) {
                        td.tight { i {} (labels[0].to_uppercase()) }
                        td { (labels[1]) }
                        td { (labels[2]) @if labels[3] != "redirected" { " " span.quiet { (labels[3]) } } }
                        td.number { (count(requests)) }
                        td.share { div style={ "width:" (format!("{:.1}", 100.0 * requests / total)) "%" } {} }
                    }
                }
            }
        }
    }
}

fn pools(config: &Config) -> Markup {
    let up = |pool: &crate::config::Pool| {
        pool.compiled
            .health()
            .filter(|health| health.is_up())
            .count()
    };
    let mut pools: Vec<_> = config.pools.iter().collect();
    pools.sort_by_key(|pool| up(pool) == pool.members.len());
    html! {
        table {
            @for pool in pools.iter().take(ROWS) {
                tr {
                    td { (pool.compiled.name()) }
                    td.tight { (badge(&format!("{} of {} up", up(pool), pool.members.len()), up(pool) == pool.members.len())) }
                    td.quiet {
                        @let states = pool.members.iter().zip(pool.compiled.health().map(health::describe));
                        @for (member, state) in states.filter(|(_, state)| *state != "up").take(5) { div { (member.names()[0]) " is " (state) } }
                        @if !pool.health.is_watched() { "not probed" }
                    }
                }
            }
        }
        @if pools.len() > ROWS { p { a href="/surrogates" { "All " (pools.len()) " pools" } } }
    }
}

/// Shows the surrogates of the pools with `load`: first those that shed, then those with no reading,
/// then the fullest.
fn load(state: &State) -> Markup {
    let mut rows = Vec::new();
    for pool in &state.config().pools {
        for (member, load) in pool.members.iter().zip(state.feedback().of_pool(pool)) {
            rows.push((pool, member, load));
        }
    }
    let fullness = |load: &SurrogateLoad| load.reading.unwrap_or(f64::INFINITY);
    rows.sort_by(|(.., one), (.., other)| {
        let by_load = fullness(other).total_cmp(&fullness(one));
        other.shed.total_cmp(&one.shed).then(by_load)
    });
    html! {
        @if !rows.is_empty() {
            section.wide #load {
                h2 { "Load" }
                table {
                    tr { th { "Pool" } th { "Surrogate" } th.number { "Target" } th.number { "Load" } th {} th { "Sheds" } }
                    @for (pool, member, load) in rows.iter().take(LOAD_ROWS) {
                        tr.http {
                            td { (pool.compiled.name()) }
                            td { (member.names()[0]) }
                            td.number.quiet { @if let Some(load) = &pool.load { (percent(load.target)) } }
                            @match load.reading {
                                Ok(utilisation) => {
                                    td.number { (percent(utilisation)) }
                                    td.share { div style={ "width:" (percent(0.9 * utilisation.min(1.0))) } {} }
                                }
                                Err(absence) => {
                                    td.number { (badge("absent", false)) }
                                    td.quiet { (absence.describe()) }
                                }
                            }
                            td { @if load.shed > 0.0 { (badge(&percent(load.shed.max(0.01)), false)) } @else { span.quiet { "nothing" } } }
                        }
                    }
                }
                @if rows.len() > LOAD_ROWS { p { a href="/surrogates" { "All " (rows.len()) " surrogates" } } }
            }
        }
    }
}

fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

fn peers(state: &State, config: &Config, tally: &Tally) -> Markup {
    let feeds = state.feeds();
    let downstream = config
        .dcdns
        .iter()
        .map(|dcdn| ("dCDN", dcdn.name.clone(), dcdn.fci.as_ref()));
    let upstream = config.ucdns.iter().map(|ucdn| {
        (
            "uCDN",
            ucdn.provider_id.value.to_string(),
            ucdn.metadata.as_ref(),
        )
    });
    let mut monitors: Vec<_> = config
        .pools
        .iter()
        .flat_map(|pool| &pool.health.sources)
        .chain(config.dcdns.iter().flat_map(|dcdn| &dcdn.health.sources))
        .map(|source| ("health", source.key.location.to_string(), Some(source)))
        .collect();
    monitors.dedup_by_key(|(_, _, source)| source.map(|source| &source.key));
    let latencies = config
        .latencies
        .iter()
        .map(|source| ("table", source.key.location.to_string(), Some(source)));
    let mut seen = HashSet::new();
    let readings = config
        .sources()
        .filter(|source| source.key.kind.is_load() && seen.insert(&source.key))
        .map(|source| ("load", source.key.location.to_string(), Some(source)));
    let rows: Vec<_> = downstream
        .chain(upstream)
        .chain(monitors)
        .chain(latencies)
        .chain(readings)
        .collect();
    html! {
        @if rows.is_empty() { p.quiet { "None is configured." } }
        table {
            @for (role, name, source) in rows {
                tr {
                    td { span.quiet { (role) " " } (name) }
                    td {
                        @for feed in feeds.iter().filter(|feed| source.is_some_and(|source| source.key == feed.source().key)) {
                            @let (kind, state) = (feed.source().key.kind.name(), feed.status());
                            (badge(&state.age().map_or(format!("no {kind} yet"), |age| format!("{kind} is {} old", span(age))), state.content.is_some() && state.error.is_none()))
                            @if let Some(error) = state.error { div.quiet { (error) } }
                        }
                        @if let Some(health) = state.monitor().dcdn(&name).filter(|_| role == "dCDN") { (dcdn_health(health)) }
                        @if let Some(times) = tally.times(Metric::CallTime, &[&name]) {
                            div.quiet {
                                "RI p99 " (micros(times.value_at_quantile(0.99) as f64 / 1e3))
                                @for (labels, calls) in tally.each(Metric::Calls).filter(|(labels, _)| labels[0] == name) { " · " (count(calls)) " " (labels[1]) }
                            }
                        }
                    }
                }
            }
        }
    }
}

fn dcdn_health(dcdn: &health::DcdnHealth) -> Markup {
    let all = dcdn.servers.len();
    let up = dcdn.servers.iter().filter(|it| it.health.is_up()).count();
    let states = dcdn
        .servers
        .iter()
        .map(|it| (it, health::describe(it.health)));
    html! {
        @if dcdn.is_stale { " " (badge("past max-stale", false)) }
        @if all > 0 { " " (badge(&format!("{up} of {all} up"), up == all)) }
        @for (server, state) in states.filter(|(_, state)| *state != "up").take(5) {
            div.quiet { (server.kind.to_uppercase()) " at " (server.name) " is " (state) }
        }
    }
}

fn explain(state: &State, query: &Query) -> Markup {
    html! {
        form action="/#explain" {
            @for (name, title, example) in [("host", "Host", "video.example.com"), ("client", "Client", "198.51.100.7"), ("path", "Path", "/")] {
                label { (title) input name=(name) placeholder=(example) value=[query.get(name)] required[name != "path"]; }
            }
            label.check { input type="checkbox" name="dns" checked[query.contains_key("dns")]; "By DNS" }
            button { "Explain" }
        }
        @if query.contains_key("host") { pre { (query::explain(state.snapshot(), query).map_or_else(|error| error, |it| it.to_string())) } }
    }
}

fn badge(text: &str, is_good: bool) -> Markup {
    html! { span.badge.good[is_good] { (text) } }
}

fn ago(time: SystemTime) -> String {
    format!("{} ago", span(time.elapsed().unwrap_or_default()))
}

fn span(time: Duration) -> String {
    match time.as_secs() {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds @ ..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// Of a table.
const ROWS: usize = 12;
const LOAD_ROWS: usize = 48;
