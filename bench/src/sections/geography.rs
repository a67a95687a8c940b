//! This section measures the real table as a geo database, beside the same table as prefixes.

use serde_json::json;

use super::{Bench, count_row};
use crate::load::{DNS_UDP, HTTP};
use crate::mmdb;
use crate::servers::{Door, HOST, Site};
use crate::table::{TARGETS, target_name};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    // Each target gets a made-up country and AS number, so that the right answers stay the same.
    let country = |target: u8| {
        format!(
            "{}{}",
            char::from(b'a' + target / 16),
            char::from(b'a' + target % 16)
        )
    };
    let record = |target: u8| json!({"autonomous_system_number": 1 + u32::from(target), "country": {"iso_code": country(target)}});
    let database = mmdb::database(
        bench
            .table
            .prefixes
            .iter()
            .map(|&(prefix, target)| (prefix, record(target)))
            .collect(),
    );
    let capability = |target: u8| {
        let (kind, value) = if target.is_multiple_of(2) {
            ("countrycode", country(target))
        } else {
            ("asn", format!("as{}", 1 + target))
        };
        let host = json!({"host": target_name(target)});
        json!({"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": host, "http-target": host}, "footprints": [{"footprint-type": kind, "footprint-value": [value]}]})
    };
    let site = Site::new()?;
    site.write("geo.mmdb", |file| file.write_all(&database))?;
    site.write("fci.json", |file| {
        write!(
            file,
            "{}",
            json!({"capabilities": (0..TARGETS).map(capability).collect::<Vec<_>>()})
        )
    })?;
    let routes = format!(
        "geo.mmdb = 'geo.mmdb'\nservice = [{{ hosts = '{HOST}', route = ['table', 'rest'] }}]\ndcdn = [{{ name = 'table', fci = 'fci.json' }}]"
    );
    let regions = bench.start_router_at(site, &routes)?;
    let prefixes = bench.servers(Door::Http)?[0];
    let rows = [HTTP, DNS_UDP].map(|traffic| {
        let [by_region, by_prefix] =
            bench.efficiency_pair([(traffic, &regions), (traffic, prefixes)])?;
        anyhow::Ok(count_row(traffic.name, by_region, by_prefix))
    });
    bench.document.table(
        "geography",
        &[
            "kind of request",
            "requests per CPU-second, by country and AS",
            "requests per CPU-second, by prefix",
            "by country ÷ by prefix",
        ],
        &rows.into_iter().collect::<Result<Vec<_>, _>>()?,
    )
}
