//! Gathering every metric: the shards' figures, and those that are read from the control side.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};

use super::state::{Phase, State};
use crate::config::Config;
use crate::observe::metrics::Metric;
use crate::observe::{Tally, sink};

/// Returns every metric. The shards' part is as of the last `Handle::collect_figures`.
pub fn measure(state: &State) -> Tally {
    let mut tally = state.figures().now();
    pools(state.config(), &mut tally);
    load(state, &mut tally);
    dcdns(state, &mut tally);
    probes(state, &mut tally);
    feeds(state, &mut tally);
    certificates(state.config(), &mut tally);
    reloads(state, &mut tally);
    xdp(state, &mut tally);
    process(state, &mut tally);
    tally
}

fn pools(config: &Config, tally: &mut Tally) {
    for pool in &config.pools {
        let name = pool.compiled.name();
        tally.count(Metric::PoolUp, &[name], pool.compiled.is_up().into());
        for (member, health) in pool.members.iter().zip(pool.compiled.health()) {
            let labels = [name, member.names()[0]];
            tally.count(Metric::SurrogateUp, &labels, health.is_up().into());
        }
    }
}

fn load(state: &State, tally: &mut Tally) {
    for pool in &state.config().pools {
        for (member, load) in pool.members.iter().zip(state.feedback().of_pool(pool)) {
            let labels = [pool.compiled.name(), member.names()[0]];
            if let Ok(utilisation) = load.reading {
                tally.set(Metric::SurrogateLoad, &labels, utilisation);
            }
            tally.set(Metric::SurrogateShed, &labels, load.shed);
            tally.set(
                Metric::SurrogateLoadAbsent,
                &labels,
                load.reading.is_err().into(),
            );
        }
    }
    for ucdn in &state.config().ucdns {
        for limit in &ucdn.capacity_limits {
            if let Some(current) = &limit.current {
                let labels = [ucdn.provider_id.value.as_str(), limit.name()];
                tally.set(
                    Metric::CurrentAbsent,
                    &labels,
                    current.value.load().is_none().into(),
                );
            }
        }
    }
}

fn dcdns(state: &State, tally: &mut Tally) {
    for dcdn in &state.config().dcdns {
        let Some(health) = state.monitor().dcdn(&dcdn.name) else {
            continue;
        };
        tally.set(Metric::DcdnUp, &[&dcdn.name], health.is_up().into());
        for server in &health.servers {
            let labels = [&dcdn.name, server.kind, &server.name];
            tally.set(Metric::DcdnTargetUp, &labels, server.health.is_up().into());
        }
    }
}

fn probes(state: &State, tally: &mut Tally) {
    let rounds = state.monitor().rounds();
    tally.count(Metric::Probes, &[], rounds.begun as f64);
    tally.count(Metric::LateProbes, &[], rounds.late as f64);
}

fn feeds(state: &State, tally: &mut Tally) {
    for (label, feed) in state.feeds().labelled(state.config()) {
        let source = feed.source();
        let status = feed.status();
        let labels = [source.key.kind.name(), &label];
        tally.set(Metric::SourceUp, &labels, status.is_up().into());
        if let Some(age) = status.age() {
            tally.set(Metric::SourceAge, &labels, age.as_millis() as f64 / 1e3);
        }
    }
}

fn certificates(config: &Config, tally: &mut Tally) {
    for (file, expiry) in &config.tls.expiries {
        let file = file.display().to_string();
        tally.set(Metric::CertificateExpiry, &[&file], unix_seconds(*expiry));
    }
}

fn reloads(state: &State, tally: &mut Tally) {
    // Both series exist before the first reload.
    for result in ["ok", "failed"] {
        tally.count(Metric::Reloads, &[result], 0.0);
    }
    let is_ok = state.last_reload().is_none_or(|last| last.outcome.is_ok());
    tally.count(Metric::ReloadOk, &[], is_ok.into());
}

fn xdp(state: &State, tally: &mut Tally) {
    for name in &state.config().listen.xdp {
        let figures = state.xdp().map(|xdp| xdp.figures(name)).unwrap_or_default();
        tally.set(Metric::XdpQueues, &[name], figures.served_queues as f64);
        for (result, count) in [
            ("valid", figures.valid),
            ("invalid", figures.invalid),
            ("overrun", figures.overruns),
        ] {
            tally.count(Metric::XdpFrames, &[name, result], count as f64);
        }
    }
}

fn process(state: &State, tally: &mut Tally) {
    for sink in sink::ALL {
        let dropped = sink.dropped.load(Relaxed);
        tally.count(Metric::LogDrops, &[sink.name], dropped as f64);
    }
    let cpu = Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap_or_default();
    tally.count(Metric::Build, &[env!("CARGO_PKG_VERSION")], 1.0);
    for driver in state.drivers() {
        tally.count(Metric::Driver, &[driver.name()], 1.0);
    }
    tally.count(Metric::Ready, &[], (state.phase() == Phase::Ready).into());
    tally.count(Metric::StartTime, &[], unix_seconds(state.started()));
    tally.count(Metric::Cpu, &[], cpu.as_secs_f64());
    tally.count(Metric::Shards, &[], state.config().shards as f64);
}

fn unix_seconds(time: SystemTime) -> f64 {
    let since_epoch = time.duration_since(UNIX_EPOCH).unwrap_or_default();
    since_epoch.as_secs() as f64
}
