//! This section measures large pools, coverage zones, distance, and many probes.

use cdni_loadgen::report::{count, time};
use serde_json::{Value, json};

use super::{Bench, Comparison};
use crate::load::{DNS_UDP, HTTP, Traffic};
use crate::servers::{Door, HOST, Site, ZONE};
use crate::table::{TARGETS, target_name};
use crate::tools::Cpus;

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let pool = |size: u32, keys: &str, port: u16| {
        let surrogates: String = (0..size)
            .map(|number| {
                format!("{{ host = 'e{number}.example.net:{port}', addresses = '127.0.0.1' }},")
            })
            .collect();
        let routes = format!(
            "[[service]]\nhosts = 'many.{ZONE}'\nroute = 'many'\n[[pool]]\nname = 'many'\nsurrogates = [{surrogates}]\n{keys}"
        );
        bench.start_fixed_router(Site::new()?, Cpus::Server, &routes)
    };
    let objects = Traffic {
        keys: "host = 'many.cdn.example.com'\nobjects = 1000000",
        ..HTTP
    };
    let results = bench.efficiency_pair([
        (objects, &pool(1000, "", 80)?),
        (objects, &pool(3, "", 80)?),
    ])?;
    let comparison = Comparison::of_efficiency("HTTP, a pool of 1,000", "a pool of 3");
    let mut rows = vec![comparison.row(results, count)];

    // Each target is a zone, and a pool, at a made-up place of its own.
    let zone = |target: u8| {
        (
            format!("p{target}"),
            json!({"network": bench.table.prefixes_of(target).map(|prefix| prefix.to_string()).collect::<Value>(), "coordinates": {"latitude": target, "longitude": 0}}),
        )
    };
    let zones = json!({"coverageZones": (0..TARGETS).map(zone).collect::<Value>()}).to_string();
    let pools: String = (0..TARGETS).map(|at| format!("[[pool]]\nname = 'p{at}'\nlocation = {{ latitude = {at}, longitude = 1 }}\nsurrogates = {{ host = '{}' }}\n", target_name(at))).collect();
    let names: Value = (0..TARGETS).map(|target| format!("p{target}")).collect();
    for (step, value, geo) in [
        ("coverage", "'czf'".into(), ""),
        ("nearest", names.to_string(), "geo.coverage-zones = 'czf'"),
    ] {
        let site = Site::new()?;
        site.write("czf", |file| file.write_all(zones.as_bytes()))?;
        let server = bench.start_router_at(
            site,
            &format!(
                "{geo}\nservice = {{ hosts = '{HOST}', route = [{{ {step} = {value} }}, 'rest'] }}\n{pools}"
            ),
        )?;
        let by_prefix = bench.servers(Door::Http)?[0];
        for (door, traffic) in [("HTTP", HTTP), ("DNS", DNS_UDP)] {
            let results = bench.efficiency_pair([(traffic, &server), (traffic, by_prefix)])?;
            let case = format!("{door}, by `{step}`");
            rows.push(Comparison::of_efficiency(&case, "by prefix").row(results, count));
        }
    }

    // The surrogates are one server. It must delay neither the load nor the router, so it gets what
    // the router leaves of its core.
    let surrogates = bench.start_fixed_router(
        Site::new()?,
        Cpus::ServerWhenIdle,
        "[[service]]\nhosts = '*.example.net'\nroute = 'rest'",
    )?;
    let port = surrogates.site.at(Door::Http).port();
    // The two routers run one after the other. If they took turns, the probes would disturb both.
    let quiet = bench.http_p99s(&[&pool(5000, "", port)?])?[0];
    let probing = pool(5000, "health = { interval = '2s' }", port)?;
    std::thread::sleep(std::time::Duration::from_secs(4));
    let case = "5,000 surrogates, probed every 2 s";
    let comparison = Comparison {
        measure: "p99 of HTTP",
        case,
        baseline: "no probes",
    };
    rows.push(comparison.row([bench.http_p99s(&[&probing])?[0], quiet], time));
    let metric = |name| probing.site.metric(name);
    anyhow::ensure!(
        metric("cdni_surrogate_up{pool=\"many")? == 5000.0,
        "some probes have failed"
    );
    let late = count(metric("cdni_probes_late_total")?);
    let all = count(metric("cdni_probes_total")?);
    rows.push(Comparison::lone_row(
        "late probes",
        case,
        format!("{late} of {all}"),
    ));
    bench
        .document
        .table("selection", &Comparison::HEADER, &rows)
}
