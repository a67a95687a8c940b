//! The command line chooses among these sections. Their doc comments are its help.

use clap::ValueEnum;

use super::{
    Bench, change, delegation, efficiency, epoll, generator, geography, growth, instructions,
    latency, latency_table, logging, overload, reuse, secure, selection, shedding, signing, soak,
    start, updates, xdp,
};

#[derive(Clone, Copy, ValueEnum)]
pub enum Section {
    /// Requests per CPU-second, beside the peers and the floor
    Efficiency,
    /// The same on the epoll driver
    Epoll,
    /// DNS by AF_XDP over veth pairs, beside the sockets and gdnsd
    Xdp,
    /// Percentiles at the same rates for every server
    Latency,
    /// The same comparison by wrk and dnsperf, and cdni-loadgen beside those
    Generator,
    /// Memory, and time to ready
    Start,
    /// More prefixes, hosts and shards
    Growth,
    /// Instructions for each stage of each door
    Instructions,
    /// The instructions that shedding load adds
    Shedding,
    /// Hits, misses and memory of the scope cache
    Delegation,
    /// The calls that the scope cache saves
    Reuse,
    /// Replacing the advertisement under load
    Updates,
    /// Countries and AS numbers beside plain prefixes
    Geography,
    /// Loading a million latencies
    LatencyTable,
    /// Loop marks, several locations and signed URIs
    Signing,
    /// HTTPS, HTTP/2 and handshakes, beside nginx
    Secure,
    /// Large pools, coverage zones, distance and probes
    Selection,
    /// Reloading and replacing under load, for a minute each
    Change,
    /// What the access log costs
    Logging,
    /// Too many requests, and too many connections
    Overload,
    /// Twenty minutes of mixed load with reloads
    Soak,
}

impl Section {
    /// Returns the section's name on the command line, with its help.
    pub fn title(self) -> String {
        let value = self.to_possible_value().expect("no section is skipped");
        let help = value.get_help().expect("each section has a doc comment");
        format!("{} ({help})", value.get_name())
    }

    pub fn run(self, bench: &Bench) -> anyhow::Result<()> {
        match self {
            Self::Efficiency => efficiency::run(bench),
            Self::Epoll => epoll::run(bench),
            Self::Xdp => xdp::run(bench),
            Self::Latency => latency::run(bench),
            Self::Generator => generator::run(bench),
            Self::Start => start::run(bench),
            Self::Growth => growth::run(bench),
            Self::Instructions => instructions::run(bench),
            Self::Shedding => shedding::run(bench),
            Self::Delegation => delegation::run(bench),
            Self::Reuse => reuse::run(bench),
            Self::Updates => updates::run(bench),
            Self::Geography => geography::run(bench),
            Self::LatencyTable => latency_table::run(bench),
            Self::Signing => signing::run(bench),
            Self::Secure => secure::run(bench),
            Self::Selection => selection::run(bench),
            Self::Change => change::run(bench),
            Self::Logging => logging::run(bench),
            Self::Overload => overload::run(bench),
            Self::Soak => soak::run(bench),
        }
    }
}
