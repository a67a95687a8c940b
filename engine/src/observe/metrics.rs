//! The metrics, and their text for Prometheus. No label takes its value from a request.

use std::fmt::{self, Write};

use super::Tally;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Requests,
    RequestTime,
    Drops,
    Connections,
    Waiting,
    CacheHits,
    CacheMisses,
    CacheEvictions,
    CacheSize,
    Calls,
    CallTime,
    SurrogateUp,
    PoolUp,
    Probes,
    LateProbes,
    SourceUp,
    SourceAge,
    CertificateExpiry,
    Reloads,
    ReloadOk,
    LogDrops,
    Ready,
    Build,
    StartTime,
    Cpu,
    Shards,
}

impl Metric {
    pub fn is_gauge(self) -> bool {
        FAMILIES
            .iter()
            .any(|family| (family.0, family.2) == (self, "gauge"))
    }
}

/// Each with its name, type, labels and meaning.
#[rustfmt::skip]
const FAMILIES: &[(Metric, &str, &str, &[&str], &str)] = &[
    (Metric::Requests, "requests_total", "counter", &["door", "service", "target", "reason"],
        "Requests, by what became of them"),
    (Metric::RequestTime, "request_duration_seconds", "histogram", &["door"],
        "From the start of the batch that a request is read in to the end of the one that answers it"),
    (Metric::Drops, "dropped_total", "counter", &["reason"],
        "Datagrams and connections that were given up"),
    (Metric::Connections, "connections", "gauge", &[],
        "Open connections"),
    (Metric::Waiting, "waiting_requests", "gauge", &[],
        "Requests that wait for a dCDN"),
    (Metric::CacheHits, "cache_hits_total", "counter", &[],
        "Questions that the scope cache answered"),
    (Metric::CacheMisses, "cache_misses_total", "counter", &[],
        "Questions that it did not"),
    (Metric::CacheEvictions, "cache_evictions_total", "counter", &[],
        "Fresh answers that made way for others"),
    (Metric::CacheSize, "cache_bytes", "gauge", &[],
        "What the scope caches hold"),
    (Metric::Calls, "dcdn_calls_total", "counter", &["dcdn", "result"],
        "RI calls, by how they ended"),
    (Metric::CallTime, "dcdn_call_duration_seconds", "histogram", &["dcdn"],
        "How long RI calls took"),
    (Metric::SurrogateUp, "surrogate_up", "gauge", &["pool", "surrogate"],
        "1 if a surrogate is given viewers"),
    (Metric::PoolUp, "pool_up", "gauge", &["pool"],
        "1 if any surrogate of a pool is"),
    (Metric::Probes, "probes_total", "counter", &[],
        "Rounds of health checks"),
    (Metric::LateProbes, "probes_late_total", "counter", &[],
        "Those that began over a quarter of their interval late"),
    (Metric::SourceUp, "source_up", "gauge", &["kind", "source"],
        "1 if the last poll of a document succeeded"),
    (Metric::SourceAge, "source_age_seconds", "gauge", &["kind", "source"],
        "The time since a document was last confirmed"),
    (Metric::CertificateExpiry, "certificate_expiry_timestamp_seconds", "gauge", &["file"],
        "When a certificate expires"),
    (Metric::Reloads, "reloads_total", "counter", &["result"],
        "Reloads"),
    (Metric::ReloadOk, "last_reload_successful", "gauge", &[],
        "0 if the last reload failed"),
    (Metric::LogDrops, "log_lines_dropped_total", "counter", &["log"],
        "Lines that could not be written"),
    (Metric::Ready, "ready", "gauge", &[],
        "1 if /readyz is 200"),
    (Metric::Build, "build_info", "gauge", &["version"],
        "1, with the version"),
    (Metric::StartTime, "start_time_seconds", "gauge", &[],
        "When the process started"),
    (Metric::Cpu, "cpu_seconds_total", "counter", &[],
        "The CPU time of the process"),
    (Metric::Shards, "shards", "gauge", &[],
        "How many shards it has"),
];

/// In microseconds.
const BUCKETS: [u64; 15] = [
    10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000,
    1_000_000,
];

pub fn write(tally: &Tally, out: &mut String) -> fmt::Result {
    for &(metric, name, kind, names, help) in FAMILIES {
        writeln!(out, "# HELP cdni_{name} {help}.\n# TYPE cdni_{name} {kind}")?;
        for (values, number) in tally.each(metric) {
            writeln!(out, "cdni_{name}{} {number}", labels(names, values, None))?;
        }
        for ((_, values), times) in tally
            .latencies
            .iter()
            .filter(|((other, _), _)| *other == metric)
        {
            for bound in BUCKETS {
                let seconds = (bound as f64 / 1e6).to_string();
                writeln!(
                    out,
                    "cdni_{name}_bucket{} {}",
                    labels(names, values, Some(&seconds)),
                    times.count_between(0, bound * 1000)
                )?;
            }
            let (plain, count) = (labels(names, values, None), times.len());
            writeln!(
                out,
                "cdni_{name}_bucket{} {count}",
                labels(names, values, Some("+Inf"))
            )?;
            writeln!(
                out,
                "cdni_{name}_sum{plain} {}\ncdni_{name}_count{plain} {count}",
                times.mean() * count as f64 / 1e9
            )?;
        }
    }
    Ok(())
}

fn labels(names: &[&str], values: &[String], bound: Option<&str>) -> String {
    let pairs = names
        .iter()
        .copied()
        .zip(values.iter().map(String::as_str))
        .chain(bound.map(|bound| ("le", bound)));
    let pair = |(name, value): (&str, &str)| {
        format!(
            "{name}=\"{}\"",
            value
                .replace('\\', r"\\")
                .replace('"', "\\\"")
                .replace('\n', r"\n")
        )
    };
    let pairs: Vec<_> = pairs.map(pair).collect();
    if pairs.is_empty() {
        String::new()
    } else {
        format!("{{{}}}", pairs.join(","))
    }
}
