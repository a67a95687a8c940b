//! This section counts how many RI calls the scope cache saves. The real cache and the real
//! downstream door run here without sockets, on a simulated clock, so that minutes of viewers take
//! seconds.

use std::cell::RefCell;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use cdni_loadgen::report::count;
use cdni_policy::ri::{self, Answers, Question, Recall, Recursion, ScopeCache};
use cdni_policy::{
    Chain, Context, Decision, DnsRequest, Downstream, HttpRequest, Protocol, Request, Scheme, Step,
    decide,
};
use cdni_router::internals::Offline;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::{Distribution, Zipf};

use super::Bench;
use crate::servers::{Door, HOST, Site, router};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let site = Site::new()?;
    router::prepare(&site, &bench.table, 1, 1, cdni_io::DriverKind::IoUring)?;
    let mut dcdn = Offline::load(&site.folder().join("router.toml"))?;
    let mut rows = Vec::new();
    for (name, door, with_scopes) in [
        ("DNS, with scopes", Door::Dns, true),
        ("DNS, without", Door::Dns, false),
        ("HTTP, with scopes", Door::Http, true),
        ("HTTP, without", Door::Http, false),
    ] {
        let saved = f64::from(REQUESTS - calls(bench, &mut dcdn, door, with_scopes)?);
        rows.push(vec![
            name.into(),
            format!("{:.1}%", 100.0 * saved / f64::from(REQUESTS)),
            count(saved),
        ]);
    }
    bench.document.table(
        "reuse",
        &[
            "door, and whether answers have scopes",
            "share answered from the cache",
            "RI calls saved",
        ],
        &rows,
    )
}

fn calls(bench: &Bench, dcdn: &mut Offline, door: Door, with_scopes: bool) -> anyhow::Result<u32> {
    let mut downstream = Downstream::new("isp");
    downstream.recursion = Some(Recursion::default());
    let site = cdni_policy::Site::new(vec![Step::Downstream(Arc::new(downstream))]);
    let networks = Zipf::new(bench.clients.len() as f64, 1.0)?;
    let objects = Zipf::new(1000.0, 1.0)?;
    let mut random = SmallRng::seed_from_u64(1);
    let mut reader = ri::Reader::default();
    let own = "AS64496:0".parse()?;
    let mut cache = Cache {
        scopes: ScopeCache::new(16 << 20),
        now: Duration::ZERO,
        last_key: RefCell::default(),
    };
    let mut calls = 0;
    for number in 0..REQUESTS {
        cache.now = Duration::from_secs(120) * number / REQUESTS;
        let subnet = bench.clients[networks.sample(&mut random) as usize - 1].subnet;
        let sender = match subnet.addr() {
            IpAddr::V4(network) => {
                IpAddr::V4((network.to_bits() | random.random_range(0..256)).into())
            }
            IpAddr::V6(network) => {
                IpAddr::V6((network.to_bits() | random.random_range(0..256)).into())
            }
        };
        let path = format!("/{}", objects.sample(&mut random));
        let protocol = match door {
            Door::Dns => Protocol::Dns(DnsRequest {
                subnet: Some(subnet),
                ..DnsRequest::default()
            }),
            Door::Http | Door::Ri => Protocol::Http(HttpRequest::get(Scheme::Http, HOST, &path)),
        };
        let mut context = Context::default();
        context.answers = Some(&cache);
        let Decision::Ask(questions) = decide(
            &site,
            &Request {
                host: HOST,
                sender,
                protocol,
                chain: Chain::default(),
            },
            &context,
        ) else {
            continue;
        };
        let mut body = Vec::new();
        let mut response = Vec::new();
        questions[0].write(&own, &mut body);
        let head = format!(
            "POST / HTTP/1.1\r\nHost: a\r\nContent-Type: {}\r\nContent-Length: {}\r\n\r\n",
            ri::REQUEST_TYPE,
            body.len()
        );
        dcdn.ri(&[head.as_bytes(), &body].concat(), &mut response);
        let response = String::from_utf8(response)?;
        let body = response
            .split("\r\n\r\n")
            .nth(1)
            .unwrap_or_default()
            .replace("\"scope\"", if with_scopes { "\"scope\"" } else { "\"x\"" });
        let answer = reader.answer(
            &Recursion::default(),
            &questions[0].subject(),
            200,
            30,
            body.as_bytes(),
        )?;
        let client = questions[0].client();
        cache.scopes.insert(
            cache.last_key.get_mut(),
            client,
            answer,
            ri::Dialect::Rfc7975,
            cache.now,
        );
        calls += 1;
    }
    Ok(calls)
}

struct Cache {
    scopes: ScopeCache,
    /// This is the simulated time.
    now: Duration,
    /// The answer to a miss is stored under the key that was looked up last.
    last_key: RefCell<Vec<u8>>,
}

impl Answers for Cache {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        let key = &mut *self.last_key.borrow_mut();
        key.clear();
        question.write_key(key);
        self.scopes
            .get(key, question.client(), self.now)
            .map_or(Recall::Unknown, Recall::Answered)
    }
}

const REQUESTS: u32 = 600_000;
