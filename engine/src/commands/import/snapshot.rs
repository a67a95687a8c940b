//! Reading a CRConfig.json, and writing its configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use cdni_policy::ProviderId;
use serde_json::{Value, json};

use super::json::{addresses, host, is_in_service, is_set, members, whole_number};
use super::output::{self, Table};
use crate::commands::init::create;

#[derive(clap::Args)]
pub struct Options {
    /// The snapshot
    #[arg(value_name = "CRCONFIG")]
    snapshot: PathBuf,
    /// The file to write; a zone file goes beside it [default: standard output, without a zone file]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// This CDN's ID
    #[arg(long, default_value = "AS64496:0")]
    provider_id: ProviderId,
    /// The coverage zone file
    #[arg(long, value_name = "FILE")]
    coverage: Option<PathBuf>,
    /// The deep coverage zone file
    #[arg(long, value_name = "FILE")]
    deep_coverage: Option<PathBuf>,
    /// The geolocation database
    #[arg(long, value_name = "FILE")]
    mmdb: Option<PathBuf>,
}

/// A configuration that is being built from a snapshot.
pub(super) struct Import<'a> {
    pub root: &'a Value,
    /// The absolute path of the coverage zone file. The next two paths are absolute too.
    pub coverage: Option<String>,
    pub deep_coverage: Option<String>,
    pub mmdb: Option<String>,
    pub tables: Vec<Table>,
    /// The lines of the zone file.
    pub records: Vec<String>,
    /// The hosts that have been given to a service.
    pub hosts: BTreeSet<String>,
    /// Each thing that is not carried over, with the names of those that have it.
    pub losses: BTreeMap<String, BTreeSet<String>>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let text = cdni_io::text::read_json(&options.snapshot)?;
    let document: Value =
        serde_json::from_str(&text).with_context(|| options.snapshot.display().to_string())?;
    // Traffic Ops's API wraps the snapshot in a response.
    let root = document.get("response").unwrap_or(&document);
    ensure!(
        root["deliveryServices"].is_object(),
        "{} has no deliveryServices; is it a CRConfig.json?",
        options.snapshot.display()
    );
    for path in [&options.coverage, &options.deep_coverage, &options.mmdb]
        .into_iter()
        .flatten()
    {
        ensure!(
            path.exists(),
            "{} does not exist; check the path",
            path.display()
        );
    }
    let absolute = |path: &Option<PathBuf>| {
        path.as_ref().map(|path| {
            std::path::absolute(path)
                .unwrap_or(path.clone())
                .display()
                .to_string()
        })
    };
    let mut import = Import {
        root,
        coverage: absolute(&options.coverage),
        deep_coverage: absolute(&options.deep_coverage),
        mmdb: absolute(&options.mmdb),
        tables: Vec::new(),
        records: Vec::new(),
        hosts: BTreeSet::new(),
        losses: BTreeMap::new(),
    };

    // The zone depends on the services, which follow it in the file.
    for (name, service) in members(&root["deliveryServices"]) {
        import.add_service(name, service);
    }
    let services = std::mem::take(&mut import.tables);
    let zone_file = options
        .output
        .as_ref()
        .map(|path| path.with_extension("zone"));
    import.add_router_settings(&options.provider_id);
    import.add_zone(
        zone_file
            .as_ref()
            .and_then(|path| path.file_name()?.to_str()),
    );
    import.tables.extend(services);

    let lost = |(what, whose): (&String, &BTreeSet<String>)| {
        format!(
            "not carried over: {what} ({})",
            whose.iter().cloned().collect::<Vec<_>>().join(", ")
        )
        .replace(char::is_control, " ")
    };
    let losses: Vec<_> = import.losses.iter().map(lost).collect();
    for loss in &losses {
        writeln!(std::io::stderr(), "{loss}")?;
    }
    ensure!(
        !import.hosts.is_empty(),
        "no delivery service could be carried over"
    );

    let text = output::write(&losses, &import.tables)?;
    let Some((output, zone_file)) = options.output.as_ref().zip(zone_file) else {
        return Ok(write!(std::io::stdout(), "{text}")?);
    };
    create(output, &text)?;
    if !import.records.is_empty() {
        create(&zone_file, &import.records.concat())?;
    }
    Ok(writeln!(
        std::io::stdout(),
        "Wrote {0}. Set its listeners, then run: cdni-router check -c {0}",
        output.display()
    )?)
}

impl Import<'_> {
    /// Adds the tables that describe the router itself, and notes the settings that are lost.
    fn add_router_settings(&mut self, provider_id: &ProviderId) {
        let root = self.root;
        let config = &root["config"];
        let public: Vec<_> = routers(root).flat_map(addresses).collect();
        self.add_table("", &[("provider-id", provider_id.as_str().into())]);
        self.add_table(
            "[listen]",
            &[
                ("dns", json!(["127.0.0.1:5300"])),
                ("http", json!(["127.0.0.1:8080"])),
                ("admin", "127.0.0.1:9090".into()),
                ("public-addresses", public.into()),
            ],
        );
        self.lose("the listeners, which are on loopback here", "config");
        if self.mmdb.is_some() || self.coverage.is_some() {
            self.add_table(
                "[geo]",
                &[
                    ("mmdb", json!(self.mmdb)),
                    ("coverage-zones", json!(self.coverage)),
                ],
            );
        }
        for (flag, what, is_given) in [
            ("--coverage", "coveragezone", self.coverage.is_some()),
            (
                "--deep-coverage",
                "deepcoveragezone",
                self.deep_coverage.is_some(),
            ),
            ("--mmdb", "geolocation", self.mmdb.is_some()),
        ] {
            if let Some(url) = config[format!("{what}.polling.url")]
                .as_str()
                .filter(|_| !is_given)
            {
                self.lose(
                    &format!("{url}; fetch it, and import again with {flag}"),
                    "config",
                );
            }
        }
        let is_used = |key: &str| {
            ["domain_name", "soa", "ttls"].contains(&key)
                || key.contains("coveragezone.")
                || key.starts_with("geolocation.")
        };
        for (key, value) in members(config) {
            if !is_used(key) && is_set(value) {
                self.lose("settings of Traffic Router itself", key);
            }
        }
        for (name, location) in members(&root["edgeLocations"]) {
            if is_set(&location["backupLocations"]["list"]) {
                self.lose("backup locations: the nearest cache group stands in", name);
            }
            if location["localizationMethods"]
                .as_array()
                .is_some_and(|all| (1..3).contains(&all.len()))
            {
                self.lose("limits on localization methods", name);
            }
        }
    }

    /// Adds the DNS zone, and keeps only the static records that it can hold.
    fn add_zone(&mut self, zone_file: Option<&str>) {
        let config = &self.root["config"];
        let Some(domain) = host(&config["domain_name"]) else {
            return self.lose("the DNS zone, for want of a domain_name", "config");
        };
        let mut servers: Vec<_> = routers(self.root)
            .filter_map(|router| host(&router["fqdn"]))
            .collect();
        if servers.is_empty() {
            servers.push(format!("ns1.{domain}"));
        }
        let is_inside = |name: &str| {
            name.strip_suffix(&domain)
                .is_some_and(|front| front.is_empty() || front.ends_with('.'))
        };
        for record in std::mem::take(&mut self.records) {
            match record.split(". ").next().unwrap_or_default() {
                owner if zone_file.is_none() => {
                    self.lose("static DNS entries, which need --output", owner)
                }
                owner if !is_inside(owner) || self.hosts.contains(owner) => self.lose(
                    "static DNS entries outside the domain, or for a routed name",
                    owner,
                ),
                _ => self.records.push(record),
            }
        }
        let contact = config["soa"]["admin"].as_str().map(|admin| {
            if admin.contains('@') {
                admin.into()
            } else {
                format!("{admin}@{domain}")
            }
        });
        let file = zone_file.filter(|_| !self.records.is_empty());
        self.add_table(
            "[[zone]]",
            &[
                ("name", domain.as_str().into()),
                ("ns", servers.into()),
                ("contact", json!(contact)),
                ("ttl", json!(whole_number(&config["ttls"]["NS"]))),
                (
                    "negative-ttl",
                    json!(whole_number(&config["soa"]["minimum"])),
                ),
                ("file", json!(file)),
            ],
        );
    }

    pub fn add_table(&mut self, header: &'static str, entries: &[(&'static str, Value)]) {
        self.tables.push(Table {
            header,
            entries: entries.to_vec(),
        });
    }

    /// Notes that `what` is not carried over for `whose`, which names a service, a cache or a
    /// setting.
    pub fn lose(&mut self, what: &str, whose: &str) {
        self.losses
            .entry(what.into())
            .or_default()
            .insert(whose.into());
    }
}

/// Returns the Traffic Routers that are in service.
fn routers(root: &Value) -> impl Iterator<Item = &Value> {
    members(&root["contentRouters"])
        .map(|(_, router)| router)
        .filter(|router| is_in_service(router))
}
