//! The choice of a surrogate.

use std::sync::Arc;

use cdni_policy::*;

fn site(members: &[(&str, u32, &[&str])]) -> Site {
    let surrogate = |&(host, weight, addresses): &(&str, u32, &[&str])| Surrogate {
        host: host.parse().unwrap(),
        addresses: addresses
            .iter()
            .map(|address| address.parse().unwrap())
            .collect(),
        weight: weight.try_into().unwrap(),
    };
    let area = Area::new(&Footprint::everywhere());
    Site::new(vec![Step::Pool(Arc::new(Pool::new(
        "own",
        area,
        members.iter().map(surrogate).collect(),
        &UrlShape::default(),
    )))])
}

fn target<'a>(site: &'a Site, host: &'a str, protocol: Protocol<'a>) -> Target<'a> {
    match decide(
        site,
        &Request {
            host,
            sender: [192, 0, 2, 1].into(),
            protocol,
            chain: Chain::default(),
        },
        &Context::default(),
    ) {
        Decision::Redirect(redirect) => redirect.target,
        other => panic!("{other:?}"),
    }
}

fn edge(site: &Site, path: &str) -> String {
    let Target::Location(url) = target(
        site,
        "h",
        Protocol::Http(HttpRequest::get(Scheme::Http, "h", path)),
    ) else {
        panic!()
    };
    url.parts()[2].into()
}

fn addresses(site: &Site, name: &str) -> Addresses {
    let Target::Addresses(addresses) = target(site, name, Protocol::Dns(DnsRequest::default()))
    else {
        panic!()
    };
    addresses
}

#[test]
fn order_and_query_do_not_matter_and_only_a_removed_edges_paths_move() {
    let (a, b, c) = (("a", 1, &[][..]), ("b", 1, &[][..]), ("c", 1, &[][..]));
    let (all, reordered, without_c) = (site(&[a, b, c]), site(&[c, a, b]), site(&[b, a]));
    let mut moved = 0;
    for path in (0..1000).map(|number| format!("/film/{number}.ts")) {
        let chosen = edge(&all, &path);
        assert_eq!(edge(&reordered, &path), chosen, "{path}");
        assert_eq!(edge(&all, &format!("{path}?t=1")), chosen, "{path}");
        assert_eq!(edge(&without_c, &path) != chosen, chosen == "c", "{path}");
        moved += usize::from(chosen == "c");
    }
    assert!((280..390).contains(&moved), "{moved}");
}

#[test]
fn shares_follow_the_weights() {
    let site = site(&[("a", 1, &[]), ("b", 3, &[]), ("c", 6, &[])]);
    let chosen: Vec<_> = (0..10_000)
        .map(|number| edge(&site, &format!("/{number}")))
        .collect();
    for (host, share) in [("a", 1000), ("b", 3000), ("c", 6000)] {
        let count = chosen.iter().filter(|chosen| *chosen == host).count();
        assert!(count.abs_diff(share) < 200, "{host}: {count}");
    }
}

#[test]
fn each_family_is_ranked_by_itself_and_never_empty() {
    let site = site(&[
        ("a", 50, &["192.0.2.1"]),
        ("b", 50, &["192.0.2.2"]),
        ("c", 50, &["2001:db8::1"]),
        ("d", 150, &["2001:db8::2"]),
    ]);
    let answers: Vec<_> = (0..1000)
        .map(|number| addresses(&site, &format!("n{number}.example")))
        .collect();
    assert!(answers.iter().all(|answer| answer.len() == 4));
    let first = |at: usize, address: &str| {
        answers
            .iter()
            .filter(|answer| answer[at].to_string() == address)
            .count()
    };
    assert!(first(0, "192.0.2.1").abs_diff(500) < 60);
    assert!(first(2, "2001:db8::1").abs_diff(250) < 60);
}

#[test]
fn an_answer_has_at_most_four_addresses_of_a_family() {
    let site = site(&[
        ("a", 1, &["192.0.2.1", "192.0.2.2", "192.0.2.3"]),
        ("b", 1, &["192.0.2.4", "192.0.2.5"]),
    ]);
    assert_eq!(addresses(&site, "n.example").len(), 4);
}

/// Replicas of different versions must agree, so these values may never change.
#[test]
fn the_function_is_pinned() {
    let site = site(&[("a", 1, &[]), ("b", 2, &[]), ("c", 1, &[]), ("d", 1, &[])]);
    assert_eq!(
        (0..32)
            .map(|number| edge(&site, &format!("/{number}")))
            .collect::<String>(),
        "bdacdbabbbcaabdbcbbabcbcdcccbdbd"
    );
}

/// A large pool has its ranking in a table, and a small one has none.
#[test]
fn a_large_pool_with_surrogates_down_chooses_as_a_small_one_without_them() {
    let names: Vec<_> = (0..64).map(|number| format!("e{number}")).collect();
    let members: Vec<_> = names
        .iter()
        .zip((1..4).cycle())
        .map(|(name, weight)| (name.as_str(), weight, &[][..]))
        .collect();
    let large = site(&members);
    let Step::Pool(pool) = &large.route[0] else {
        panic!()
    };
    for up in [63, 30, 3] {
        (up..64).for_each(|at| pool.set_health(at, Health::DOWN));
        let small = site(&members[..up]);
        assert!(
            (0..500)
                .all(|number| edge(&large, &format!("/{number}"))
                    == edge(&small, &format!("/{number}"))),
            "{up}"
        );
    }
}
