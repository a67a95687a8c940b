//! The `fastest` step against a brute-force reading of the same rows.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use cdni_policy::ri::{Answer, Answers, Hit, Question, Reader, Recall, Recursion};
use cdni_policy::*;
use ipnet::IpNet;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const NAMES: [&str; 5] = ["a", "b", "c", "d", "unlisted"];
const STEPS: usize = 4;
const REGIONS: [&str; 5] = ["as1", "as2", "us-ny", "us", "nl"];

/// A table, and the geo data that it is read with, for the 32 clients of 198.51.100.0/27.
#[derive(Debug, Clone)]
struct Table {
    rows: Vec<Row>,
    tolerance: u64,
}

#[derive(Debug, Clone)]
struct Row {
    network: Network,
    step: usize,
    millis: u64,
}

fn client(offset: u8) -> IpAddr {
    IpAddr::from([198, 51, 100, offset])
}

fn clients() -> impl Iterator<Item = IpAddr> {
    (0..32).map(client)
}

fn prefix() -> impl Strategy<Value = IpNet> {
    (0..32u8, 27..=32u8)
        .prop_map(|(offset, length)| IpNet::new_assert(client(offset), length).trunc())
}

fn table() -> impl Strategy<Value = Table> {
    let network = prop_oneof![
        8 => prefix().prop_map(Network::Prefix),
        4 => (0..REGIONS.len()).prop_map(|at| Network::Region(REGIONS[at].parse().unwrap())),
        1 => Just(Network::Prefix("0.0.0.0/0".parse().unwrap())),
    ];
    let row = (network, 0..NAMES.len(), 0..16u64).prop_map(|(network, step, millis)| Row {
        network,
        step,
        millis,
    });
    (vec(row, 0..40), prop_oneof![Just(0), 1..8u64])
        .prop_map(|(rows, tolerance)| Table { rows, tolerance })
}

/// The regions of a client, the most specific first.
fn regions_of(address: IpAddr) -> Vec<Region> {
    let Some(offset) = clients().position(|it| it == address) else {
        return Vec::new();
    };
    let system: &[_] = [&["as1"][..], &[], &["as2"]][offset / 3 % 3];
    let territories: &[_] = [&["us-ny", "us"][..], &["us"], &["nl"], &[]][offset / 8];
    system
        .iter()
        .chain(territories)
        .map(|it| it.parse().unwrap())
        .collect()
}

fn atlas() -> Atlas {
    let mut atlas = Atlas::default();
    for address in clients() {
        let mut territories = regions_of(address);
        for number in [1, 2] {
            if territories.first() == Some(&Region::system(number)) {
                atlas.add_systems([(address.into(), number)]);
                territories.remove(0);
            }
        }
        territories.reverse();
        atlas.add_territories([(address.into(), territories)]);
    }
    atlas
}

impl Table {
    fn site(&self, steps: impl Iterator<Item = Step>) -> Site {
        let mut rows = LatencyRows::default();
        for (line, row) in (1..).zip(&self.rows) {
            rows.add(
                line,
                row.network,
                NAMES[row.step],
                Duration::from_millis(row.millis),
            );
        }
        let ranking = Ranking::new(
            &Arc::new(rows.compile(&atlas())),
            &NAMES.map(String::from)[..STEPS],
            Duration::from_millis(self.tolerance),
        );
        Site::new(vec![Step::Fastest(
            Arc::new(ranking),
            steps.map(Some).collect(),
        )])
    }

    fn latency(&self, step: usize, address: IpAddr) -> Option<u64> {
        let regions = regions_of(address);
        let specificity = |row: &Row| match row.network {
            Network::Prefix(prefix) if !prefix.contains(&address) => None,
            Network::Prefix(prefix) if prefix.prefix_len() == 0 => Some(0),
            Network::Prefix(prefix) => Some(usize::from(prefix.prefix_len())),
            Network::Region(region) => Some(10 - regions.iter().position(|&it| it == region)?),
            _ => unreachable!(),
        };
        let rows = self
            .rows
            .iter()
            .filter(|row| row.step == step && specificity(row).is_some());
        rows.max_by_key(|row| specificity(row))
            .map(|row| row.millis)
    }

    fn winner(&self, address: IpAddr, accepts: impl Fn(usize) -> bool) -> Option<&'static str> {
        let latency = |step| self.latency(step, address).filter(|_| accepts(step));
        let limit = (0..STEPS).filter_map(latency).min()? + self.tolerance;
        let step = (0..STEPS).find(|&step| latency(step).is_some_and(|it| it <= limit))?;
        Some(NAMES[step])
    }
}

fn pool(step: usize, footprint: &Footprint) -> Step {
    let edge = Surrogate {
        host: "edge.test".parse().unwrap(),
        addresses: Vec::new(),
        weight: 1.try_into().unwrap(),
    };
    let area = Area::new(footprint);
    Step::Pool(Arc::new(Pool::new(
        NAMES[step],
        area,
        vec![edge],
        &UrlShape::default(),
    )))
}

fn request(sender: IpAddr) -> Request<'static> {
    Request {
        host: "v.test",
        sender,
        protocol: Protocol::Http(HttpRequest::get(Scheme::Http, "v.test", "/")),
        chain: Chain::default(),
    }
}

/// Returns the step that accepts `address`, if one does, and the scope of that result.
fn route(site: &Site, address: IpAddr) -> (Option<String>, IpNet) {
    let refused = std::cell::Cell::new(None);
    let note = |scope: Scope| refused.set(Some(scope.network));
    let mut context = Context::default();
    context.refused = Some(&note);
    match decide(site, &request(address), &context) {
        Decision::Redirect(redirect) => (Some(redirect.via.into()), redirect.scope.network),
        _ => (None, refused.get().unwrap()),
    }
}

/// The dCDNs that have been asked, and whether each has accepted.
struct Replies {
    known: [Option<bool>; STEPS],
    answer: Answer,
}

impl Answers for Replies {
    fn recall(&self, question: &Question<'_>) -> Recall<'_> {
        match self.known[position(question.to())] {
            Some(true) => Recall::Answered(Hit::fresh(&self.answer, question.client())),
            Some(false) => Recall::Declined(Refusal::OutOfCapacity),
            None => Recall::Unknown,
        }
    }
}

fn position(name: &str) -> usize {
    NAMES.iter().position(|&it| it == name).unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(15),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn the_answer_holds_in_all_its_scope_and_the_area_has_those_who_get_one(
        table in table(),
        footprints in vec(vec(prefix(), 0..8), STEPS),
    ) {
        let site = table.site((0..STEPS).map(|at| pool(at, &footprints[at].iter().copied().collect())));
        let area = site.area();
        let want = |address| table.winner(address, |at| footprints[at].iter().any(|it| it.contains(&address)));
        for address in clients() {
            let (via, scope) = route(&site, address);
            prop_assert_eq!(area.locate(address).0, via.is_some());
            for other in clients().chain([client(32)]).filter(|it| scope.contains(it)) {
                prop_assert_eq!(via.as_deref(), want(other), "{} in {}", other, scope);
            }
        }
    }

    #[test]
    fn while_all_accept_the_scope_is_the_widest_with_one_winner(mut table in table()) {
        // With a tolerance and three steps, the winner may rest on a second step's accepting.
        if table.tolerance > 0 {
            table.rows.retain(|row| row.step < 2);
        }
        let site = table.site((0..STEPS).map(|at| pool(at, &Footprint::everywhere())));
        let want = |address| table.winner(address, |_| true);
        for address in clients() {
            let (via, scope) = route(&site, address);
            prop_assert_eq!(via.as_deref(), want(address));
            let is_alike = |prefix: IpNet| {
                let mut others = clients().chain([client(32)]).filter(|it| prefix.contains(it));
                others.all(|other| want(other) == want(address))
            };
            prop_assert!(is_alike(scope) && !scope.supernet().is_some_and(is_alike), "{}", scope);
        }
    }

    #[test]
    fn a_dcdn_is_asked_only_if_its_answer_can_change_the_winner(
        table in table(),
        is_dcdn in any::<[bool; STEPS]>(),
        accepts in any::<[bool; STEPS]>(),
    ) {
        let site = table.site((0..STEPS).map(|at| {
            let mut dcdn = Downstream::new(NAMES[at]);
            dcdn.recursion = Some(Recursion::default());
            match (is_dcdn[at], accepts[at]) {
                (true, _) => Step::Downstream(Arc::new(dcdn)),
                (false, true) => pool(at, &Footprint::everywhere()),
                (false, false) => pool(at, &Footprint::default()),
            }
        }));
        let body = br#"{"http": {"sc-status": 302, "sc-version": "HTTP/1.1", "sc-reason": "Found",
            "cs-uri": "http://v.test/", "sc-(location)": "http://dcdn.test/"}}"#;
        for address in clients().step_by(3) {
            let answer = Reader::default().answer(&Recursion::default(), "http://v.test/", 200, 60, body);
            let mut replies = Replies { known: [None; STEPS], answer: answer.unwrap() };
            let via = loop {
                let mut context = Context::default();
                context.answers = Some(&replies);
                let asked = match decide(&site, &request(address), &context) {
                    Decision::Redirect(redirect) => break Some(redirect.via.to_owned()),
                    Decision::Refuse(_) => break None,
                    Decision::Ask(questions) => {
                        prop_assert_eq!(questions.len(), 1);
                        position(questions[0].to())
                    }
                };
                // Each bit of `guess` is what a dCDN that has not been asked may say.
                let winner = |guess: u8| table.winner(address, |at| {
                    if is_dcdn[at] && replies.known[at].is_none() { guess >> at & 1 == 1 } else { accepts[at] }
                });
                prop_assert!((0..1 << STEPS).any(|guess| winner(guess) != winner(guess ^ 1 << asked)));
                replies.known[asked] = Some(accepts[asked]);
            };
            prop_assert_eq!(via.as_deref(), table.winner(address, |at| accepts[at]));
        }
    }
}
