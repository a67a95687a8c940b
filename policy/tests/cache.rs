//! The scope cache, against a plain list.

use std::time::Duration;

use cdni_policy::ri::{Answer, Dialect, Reader, Recursion, ScopeCache, max_age};
use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

fn answer(number: usize, scope: &[IpNet], life: u32) -> Answer {
    let scope: Vec<_> = scope.iter().map(IpNet::to_string).collect();
    let body = json!({"dns": {"rcode": 0, "name": "a", "cname": [format!("n{number}")]}, "scope": {"iprange": scope}});
    Reader::default()
        .answer(
            &Recursion::default(),
            "a",
            200,
            life,
            body.to_string().as_bytes(),
        )
        .unwrap()
}

/// Few enough that they often nest.
fn prefix() -> impl Strategy<Value = IpNet> {
    (any::<bool>(), any::<u8>(), 0..6u8).prop_map(|(ipv6, top, length)| {
        let address = if ipv6 {
            [u16::from(top) << 8, 0, 0, 0, 0, 0, 0, 0].into()
        } else {
            [top, 0, 0, 0].into()
        };
        IpNet::new(address, length).unwrap().trunc()
    })
}

struct Listed {
    key: u8,
    prefix: IpNet,
    exact: bool,
    expires: u64,
    answer: Answer,
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 300, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_cache_serves_what_a_list_would(
        draft in any::<bool>(),
        steps in prop::collection::vec((0..2u8, prefix(), prop::collection::vec(prefix(), 0..3), 0..12u32, prefix()), 1..60),
    ) {
        let (mut cache, mut list) = (ScopeCache::new(1 << 20), Vec::<Listed>::new());
        for (now, (key, client, scope, life, probe)) in (0..).zip(steps) {
            let given = answer(now as usize, &scope, life);
            let dialect = if draft { Dialect::Draft01 } else { Dialect::Rfc7975 };
            cache.insert(&[key], client, given.clone(), dialect, Duration::from_secs(now));
            let alone = (!scope.iter().any(|range| range.contains(&client))).then_some((client, true));
            for (prefix, exact) in scope.iter().map(|&range| (range, false)).chain(alone).filter(|_| life > 0) {
                let replaces = |old: &Listed| match exact {
                    true => old.exact && old.prefix == prefix,
                    false => old.prefix == prefix || (!draft && prefix.contains(&old.prefix)),
                };
                list.retain(|old| old.key != key || !replaces(old));
                list.push(Listed { key, prefix, exact, expires: now + u64::from(life), answer: given.clone() });
            }
            let pick = |client: IpNet| {
                let serves = |it: &&Listed| if it.exact { it.prefix == client } else { it.prefix.contains(&client) };
                let fresh = list.iter().filter(|it| it.key == key && now < it.expires).filter(serves);
                fresh.max_by_key(|it| if draft { it.prefix.prefix_len() } else { 0 })
            };
            for client in [client, probe] {
                let hit = cache.get(&[key], client, Duration::from_secs(now));
                let want = pick(client);
                prop_assert_eq!(hit.map(|hit| (hit.answer, u64::from(hit.max_age))), want.map(|it| (&it.answer, it.expires - now)));
                // Every client of its size inside the scope gets the same.
                let Some(hit) = hit else { continue };
                for other in IpNet::new(client.addr(), hit.scope).unwrap().trunc().subnets(client.prefix_len()).unwrap() {
                    prop_assert_eq!(pick(other).map(|it| &it.answer), Some(hit.answer));
                }
            }
        }
    }
}

#[test]
fn a_full_cache_drops_the_entries_that_nobody_uses() {
    let (mut cache, client) = (ScopeCache::new(20_000), "192.0.2.0/24".parse().unwrap());
    for number in 0..1000usize {
        cache.insert(
            &number.to_le_bytes(),
            client,
            answer(number, &[client], 60),
            Dialect::Rfc7975,
            Duration::ZERO,
        );
        assert!(
            cache.size() <= 20_000
                && cache
                    .get(&0usize.to_le_bytes(), client, Duration::ZERO)
                    .is_some()
        );
    }
    assert!(
        cache.evictions() > 900
            && cache
                .get(&1usize.to_le_bytes(), client, Duration::ZERO)
                .is_none()
    );
}

#[test]
fn one_hit_close_to_the_end_asks_for_a_refresh() {
    let (mut cache, client) = (ScopeCache::new(20_000), "192.0.2.0/24".parse().unwrap());
    cache.insert(
        b"",
        client,
        answer(0, &[], 10),
        Dialect::Rfc7975,
        Duration::ZERO,
    );
    let wants = [7, 8, 9, 10].map(|now| {
        cache
            .get(b"", client, Duration::from_secs(now))
            .map(|hit| hit.wants_refresh)
    });
    assert_eq!(wants, [Some(false), Some(true), Some(false), None]);
}

#[test]
fn freshness_follows_cache_control() {
    for (directives, age, want) in [
        ("public, max-age=30", None, 30),
        ("Max-Age=\"30\"", Some("10"), 20),
        ("max-age=30, s-maxage=5", None, 5),
        ("max-age=30", Some("31"), 0),
        ("max-age=30", Some("10, 25"), 20),
        ("max-age=30", Some("soon"), 30),
        ("max-age=30", Some("99999999999999999999999"), 0),
        ("max-age=99999999999999999999999", None, i32::MAX as u32),
        ("max-age=+30", None, 0),
        ("note=\"a, max-age=30\"", None, 0),
        ("public", None, 0),
        ("max-age=-1", None, 0),
        ("max-age=30, private", None, 0),
        ("no-cache, max-age=30", None, 0),
        ("max-age=30,no-store", None, 0),
    ] {
        assert_eq!(max_age(directives.split(','), age), want, "{directives}");
    }
}
