//! The metrics, and their text for Prometheus. No label takes its value from a request.

use std::fmt::{self, Write};

use super::{Latencies, Tally};

/// A metric of the router. Each has an entry in [`FAMILIES`], with its name and meaning.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Metric {
    Requests,
    RequestTime,
    Drops,
    Connections,
    BufferSize,
    Waiting,
    CacheHits,
    CacheMisses,
    CacheEvictions,
    CacheSize,
    Calls,
    CallTime,
    SurrogateUp,
    SurrogateLoad,
    SurrogateShed,
    SurrogateLoadAbsent,
    CurrentAbsent,
    PoolUp,
    DcdnUp,
    DcdnTargetUp,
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
    Driver,
    XdpQueues,
    XdpFrames,
    StartTime,
    Cpu,
    Shards,
}

impl Metric {
    pub fn is_gauge(self) -> bool {
        FAMILIES
            .iter()
            .any(|family| family.metric == self && family.kind == MetricType::Gauge)
    }
}

/// How Prometheus is told about one metric.
struct Family {
    metric: Metric,
    /// The name, without the prefix `cdni_`.
    name: &'static str,
    kind: MetricType,
    /// The names of the labels, in the order in which a [`Tally`] is given their values.
    labels: &'static [&'static str],
    help: &'static str,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum MetricType {
    Counter,
    Gauge,
    Histogram,
}

impl MetricType {
    fn name(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Gauge => "gauge",
            Self::Histogram => "histogram",
        }
    }
}

/// Every metric, in the order of `/metrics`.
const FAMILIES: &[Family] = &[
    Family {
        metric: Metric::Requests,
        name: "requests_total",
        kind: MetricType::Counter,
        labels: &["door", "service", "target", "reason"],
        help: "Requests, by what became of them",
    },
    Family {
        metric: Metric::RequestTime,
        name: "request_duration_seconds",
        kind: MetricType::Histogram,
        labels: &["door"],
        help: "From the start of the batch that a request is read in \
               to the end of the one that answers it",
    },
    Family {
        metric: Metric::Drops,
        name: "dropped_total",
        kind: MetricType::Counter,
        labels: &["reason"],
        help: "Datagrams and connections that were given up",
    },
    Family {
        metric: Metric::Connections,
        name: "connections",
        kind: MetricType::Gauge,
        labels: &[],
        help: "Open connections",
    },
    Family {
        metric: Metric::BufferSize,
        name: "buffer_bytes",
        kind: MetricType::Gauge,
        labels: &[],
        help: "What connections hold for unfinished requests, handshakes and replies",
    },
    Family {
        metric: Metric::Waiting,
        name: "waiting_requests",
        kind: MetricType::Gauge,
        labels: &[],
        help: "Requests that wait for a dCDN",
    },
    Family {
        metric: Metric::CacheHits,
        name: "cache_hits_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "Questions that the scope cache answered",
    },
    Family {
        metric: Metric::CacheMisses,
        name: "cache_misses_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "Questions that it did not",
    },
    Family {
        metric: Metric::CacheEvictions,
        name: "cache_evictions_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "Fresh answers that made way for others",
    },
    Family {
        metric: Metric::CacheSize,
        name: "cache_bytes",
        kind: MetricType::Gauge,
        labels: &[],
        help: "What the scope caches hold",
    },
    Family {
        metric: Metric::Calls,
        name: "dcdn_calls_total",
        kind: MetricType::Counter,
        labels: &["dcdn", "result"],
        help: "RI calls, by how they ended",
    },
    Family {
        metric: Metric::CallTime,
        name: "dcdn_call_duration_seconds",
        kind: MetricType::Histogram,
        labels: &["dcdn"],
        help: "How long RI calls took",
    },
    Family {
        metric: Metric::SurrogateUp,
        name: "surrogate_up",
        kind: MetricType::Gauge,
        labels: &["pool", "surrogate"],
        help: "1 if a surrogate is given viewers",
    },
    Family {
        metric: Metric::SurrogateLoad,
        name: "surrogate_load",
        kind: MetricType::Gauge,
        labels: &["pool", "surrogate"],
        help: "A surrogate's utilisation, where 1 is full, unless its reading is absent",
    },
    Family {
        metric: Metric::SurrogateShed,
        name: "surrogate_shed_ratio",
        kind: MetricType::Gauge,
        labels: &["pool", "surrogate"],
        help: "The share of its requests that a surrogate passes on because of its load",
    },
    Family {
        metric: Metric::SurrogateLoadAbsent,
        name: "surrogate_load_absent",
        kind: MetricType::Gauge,
        labels: &["pool", "surrogate"],
        help: "1 if a surrogate's reading is missing, too old, negative or not a number",
    },
    Family {
        metric: Metric::CurrentAbsent,
        name: "capacity_current_absent",
        kind: MetricType::Gauge,
        labels: &["ucdn", "limit"],
        help: "1 if the reading for a capacity limit's current is absent",
    },
    Family {
        metric: Metric::PoolUp,
        name: "pool_up",
        kind: MetricType::Gauge,
        labels: &["pool"],
        help: "1 if any surrogate of a pool is",
    },
    Family {
        metric: Metric::DcdnUp,
        name: "dcdn_up",
        kind: MetricType::Gauge,
        labels: &["dcdn"],
        help: "0 if all of a dCDN is down, or its advertisement is older than max-stale",
    },
    Family {
        metric: Metric::DcdnTargetUp,
        name: "dcdn_target_up",
        kind: MetricType::Gauge,
        labels: &["dcdn", "kind", "target"],
        help: "1 if an advertised target or the RI of a dCDN with health is up",
    },
    Family {
        metric: Metric::Probes,
        name: "probes_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "Rounds of health checks",
    },
    Family {
        metric: Metric::LateProbes,
        name: "probes_late_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "Those that began over a quarter of their interval late",
    },
    Family {
        metric: Metric::SourceUp,
        name: "source_up",
        kind: MetricType::Gauge,
        labels: &["kind", "source"],
        help: "1 if the last poll of a document succeeded",
    },
    Family {
        metric: Metric::SourceAge,
        name: "source_age_seconds",
        kind: MetricType::Gauge,
        labels: &["kind", "source"],
        help: "The time since a document was last confirmed",
    },
    Family {
        metric: Metric::CertificateExpiry,
        name: "certificate_expiry_timestamp_seconds",
        kind: MetricType::Gauge,
        labels: &["file"],
        help: "When a certificate expires",
    },
    Family {
        metric: Metric::Reloads,
        name: "reloads_total",
        kind: MetricType::Counter,
        labels: &["result"],
        help: "Reloads",
    },
    Family {
        metric: Metric::ReloadOk,
        name: "last_reload_successful",
        kind: MetricType::Gauge,
        labels: &[],
        help: "0 from a failed reload until its cause is gone",
    },
    Family {
        metric: Metric::LogDrops,
        name: "log_lines_dropped_total",
        kind: MetricType::Counter,
        labels: &["log"],
        help: "Lines that could not be written",
    },
    Family {
        metric: Metric::Ready,
        name: "ready",
        kind: MetricType::Gauge,
        labels: &[],
        help: "1 if /readyz is 200",
    },
    Family {
        metric: Metric::Build,
        name: "build_info",
        kind: MetricType::Gauge,
        labels: &["version"],
        help: "1, with the version",
    },
    Family {
        metric: Metric::Driver,
        name: "io_info",
        kind: MetricType::Gauge,
        labels: &["driver"],
        help: "1, with the driver that the shards run on",
    },
    Family {
        metric: Metric::XdpQueues,
        name: "xdp_queues",
        kind: MetricType::Gauge,
        labels: &["interface"],
        help: "Receive queues that are served by AF_XDP",
    },
    Family {
        metric: Metric::XdpFrames,
        name: "xdp_frames_total",
        kind: MetricType::Counter,
        labels: &["interface", "result"],
        help: "Frames that came by AF_XDP",
    },
    Family {
        metric: Metric::StartTime,
        name: "start_time_seconds",
        kind: MetricType::Gauge,
        labels: &[],
        help: "When the process started",
    },
    Family {
        metric: Metric::Cpu,
        name: "cpu_seconds_total",
        kind: MetricType::Counter,
        labels: &[],
        help: "The CPU time of the process",
    },
    Family {
        metric: Metric::Shards,
        name: "shards",
        kind: MetricType::Gauge,
        labels: &[],
        help: "How many shards it has",
    },
];

/// The upper bounds of every histogram's buckets, in microseconds.
const BUCKETS: [u64; 15] = [
    10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000,
    1_000_000,
];

/// Writes `tally` in Prometheus's text format.
pub fn write(tally: &Tally, out: &mut String) -> fmt::Result {
    for family in FAMILIES {
        let name = family.name;
        writeln!(out, "# HELP cdni_{name} {}.", family.help)?;
        writeln!(out, "# TYPE cdni_{name} {}", family.kind.name())?;
        for (values, number) in tally.each(family.metric) {
            let labels = label_set(family.labels, values, None);
            writeln!(out, "cdni_{name}{labels} {number}")?;
        }
        for ((metric, values), latencies) in &tally.latencies {
            if *metric == family.metric {
                write_histogram(family, values, latencies, out)?;
            }
        }
    }
    Ok(())
}

fn write_histogram(
    family: &Family,
    values: &[String],
    latencies: &Latencies,
    out: &mut String,
) -> fmt::Result {
    let name = family.name;
    for bound in BUCKETS {
        let seconds = (bound as f64 / 1e6).to_string();
        let labels = label_set(family.labels, values, Some(&seconds));
        let count = latencies.count_between(0, bound * 1000);
        writeln!(out, "cdni_{name}_bucket{labels} {count}")?;
    }
    let count = latencies.len();
    let labels = label_set(family.labels, values, Some("+Inf"));
    writeln!(out, "cdni_{name}_bucket{labels} {count}")?;

    let labels = label_set(family.labels, values, None);
    let seconds = latencies.mean() * count as f64 / 1e9;
    writeln!(out, "cdni_{name}_sum{labels} {seconds}")?;
    writeln!(out, "cdni_{name}_count{labels} {count}")
}

/// Returns the labels in braces, or nothing if there are none. A bucket's `bound` becomes `le`.
fn label_set(names: &[&str], values: &[String], bound: Option<&str>) -> String {
    let mut pairs = Vec::new();
    for (name, value) in names.iter().zip(values) {
        let escaped = value
            .replace('\\', r"\\")
            .replace('"', "\\\"")
            .replace('\n', r"\n");
        pairs.push(format!("{name}=\"{escaped}\""));
    }
    if let Some(bound) = bound {
        pairs.push(format!("le=\"{bound}\""));
    }
    if pairs.is_empty() {
        String::new()
    } else {
        format!("{{{}}}", pairs.join(","))
    }
}
