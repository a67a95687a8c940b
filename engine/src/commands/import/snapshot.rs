//! Reading a CRConfig.json, and writing its configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use cdni_policy::{Host, ProviderId};
use serde_json::{Value, json};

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

pub(super) struct Import<'a> {
    pub root: &'a Value,
    /// Absolute paths.
    pub coverage: Option<String>,
    pub deep_coverage: Option<String>,
    pub mmdb: Option<String>,
    pub toml: String,
    pub records: Vec<String>,
    pub hosts: BTreeSet<String>,
    /// What is not carried over, and of what.
    pub losses: BTreeMap<String, BTreeSet<String>>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let text = cdni_io::text::read_json(&options.snapshot)?;
    let document: Value =
        serde_json::from_str(&text).with_context(|| options.snapshot.display().to_string())?;
    // Traffic Ops's API wraps it.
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
    let (toml, records, hosts, losses) = Default::default();
    let (coverage, deep_coverage, mmdb) = (
        absolute(&options.coverage),
        absolute(&options.deep_coverage),
        absolute(&options.mmdb),
    );
    let mut import = Import {
        root,
        coverage,
        deep_coverage,
        mmdb,
        toml,
        records,
        hosts,
        losses,
    };

    members(&root["deliveryServices"]).for_each(|(name, service)| import.service(name, service));
    let services = std::mem::take(&mut import.toml);
    let zone_file = options
        .output
        .as_ref()
        .map(|path| path.with_extension("zone"));
    import.head(
        &options.provider_id,
        zone_file
            .as_ref()
            .and_then(|path| path.file_name()?.to_str()),
    );
    let lost = |(what, whose): (&String, &BTreeSet<String>)| {
        format!(
            "not carried over: {what} ({})",
            whose.iter().cloned().collect::<Vec<_>>().join(", ")
        )
        .replace(char::is_control, " ")
    };
    let losses: Vec<_> = import.losses.iter().map(lost).collect();
    losses
        .iter()
        .try_for_each(|loss| writeln!(std::io::stderr(), "{loss}"))?;
    ensure!(
        !import.hosts.is_empty(),
        "no delivery service could be carried over"
    );

    let text = losses
        .iter()
        .map(|loss| format!("# {loss}\n"))
        .collect::<String>()
        + &import.toml
        + &services;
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
    fn head(&mut self, provider_id: &ProviderId, zone_file: Option<&str>) {
        let (root, config) = (self.root, &self.root["config"]);
        let routers: Vec<_> = members(&root["contentRouters"])
            .filter(|(_, router)| is_in_service(router))
            .collect();
        let public: Vec<_> = routers
            .iter()
            .flat_map(|(_, router)| addresses(router))
            .collect();
        self.table("", &[("provider-id", provider_id.as_str().into())]);
        self.table(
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
            self.table(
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
        members(config)
            .filter(|(key, value)| !is_used(key) && is_set(value))
            .for_each(|(key, _)| self.lose("settings of Traffic Router itself", key));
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

        let Some(domain) = host(&config["domain_name"]) else {
            return self.lose("the DNS zone, for want of a domain_name", "config");
        };
        let mut servers: Vec<_> = routers
            .iter()
            .filter_map(|(_, router)| host(&router["fqdn"]))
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
        self.table(
            "[[zone]]",
            &[
                ("name", domain.as_str().into()),
                ("ns", servers.into()),
                ("contact", json!(contact)),
                ("ttl", json!(whole(&config["ttls"]["NS"]))),
                ("negative-ttl", json!(whole(&config["soa"]["minimum"]))),
                ("file", json!(file)),
            ],
        );
    }

    /// Keys whose values are null or empty are left out.
    pub fn table(&mut self, header: &str, entries: &[(&str, Value)]) {
        self.toml += &format!("{}{header}\n", if header.is_empty() { "" } else { "\n" });
        for (key, value) in entries.iter().filter(|(_, value)| is_present(value)) {
            self.toml += &format!("{key} = {}\n", inline(value));
        }
    }

    pub fn lose(&mut self, what: &str, whose: &str) {
        self.losses
            .entry(what.into())
            .or_default()
            .insert(whose.into());
    }
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(all) if all.iter().any(Value::is_object) => {
            format!(
                "[\n{}]",
                all.iter()
                    .map(|it| format!("  {},\n", inline(it)))
                    .collect::<String>()
            )
        }
        Value::Array(all) => format!(
            "[{}]",
            all.iter().map(inline).collect::<Vec<_>>().join(", ")
        ),
        Value::Object(all) => {
            let key = |key: &str| {
                if key
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
                {
                    key.into()
                } else {
                    inline(&key.into())
                }
            };
            let pairs = all
                .iter()
                .filter(|(_, value)| is_present(value))
                .map(|(name, value)| format!("{} = {}", key(name), inline(value)));
            format!("{{ {} }}", pairs.collect::<Vec<_>>().join(", "))
        }
        // TOML has JSON's escapes, and one more character that needs one.
        _ => value.to_string().replace('\x7f', "\\u007f"),
    }
}

fn is_present(value: &Value) -> bool {
    match value {
        Value::Array(all) => !all.is_empty(),
        Value::Object(all) => all.values().any(is_present),
        _ => !value.is_null(),
    }
}

/// The snapshot has many of its booleans and numbers as strings.
pub(super) fn is_set(value: &Value) -> bool {
    is_present(value)
        && ![
            json!(false),
            json!(0),
            json!("false"),
            json!("0"),
            json!(""),
        ]
        .contains(value)
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
}

pub(super) fn whole(value: &Value) -> Option<u32> {
    number(value)
        .filter(|it| *it >= 0.0)
        .map(|it| (it as u32).min(i32::MAX as u32))
}

pub(super) fn host(value: &Value) -> Option<String> {
    value
        .as_str()?
        .parse::<Host>()
        .ok()
        .map(|host| host.to_string())
}

pub(super) fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| (key.as_str(), value))
}

pub(super) fn elements(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub(super) fn is_in_service(server: &Value) -> bool {
    server["status"]
        .as_str()
        .is_none_or(|status| ["ONLINE", "REPORTED"].contains(&status))
}

pub(super) fn addresses(server: &Value) -> Vec<String> {
    let address = |key| {
        server[key]
            .as_str()?
            .split('/')
            .next()?
            .parse::<std::net::IpAddr>()
            .ok()
    };
    ["ip", "ip6"]
        .into_iter()
        .filter_map(address)
        .map(|it| it.to_string())
        .collect()
}
