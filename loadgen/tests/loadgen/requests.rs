//! What is sent, and when.

use std::sync::{Arc, Mutex};

use crate::support::{Desk, REDIRECT, http_server};

#[test]
fn every_kind_of_request_gets_its_expected_target_from_a_real_router() {
    let desk = Desk::new();
    let [dns, http, peers] = desk.router();
    for (kind, target, b) in [
        ("http --objects 100", http, "b.example:81"),
        ("http --no-keep-alive --threads 2", http, "b.example:81"),
        ("dns", dns, "192.0.2.2"),
        ("dns --tcp", dns, "192.0.2.2"),
        ("dns --tcp --no-keep-alive", dns, "192.0.2.2"),
        ("ri --objects 100", peers, "b.example:81"),
        ("ri --kind dns", peers, "192.0.2.2"),
    ] {
        let run = desk.run(&format!("{kind} --target {target} --host v.test --clients clients --rate 1000 --duration 300ms --max-errors 0"));
        assert_eq!(
            (run.code, run.counts()),
            (0, [300, 300, 0, 0]),
            "{kind}\n{}",
            run.text
        );
        assert!(
            (160.0..240.0).contains(&run.number(&format!("/targets/{b}"))),
            "{kind}\n{}",
            run.text
        );
        assert!(
            run.text.contains("a.example") && run.text.contains("p99.99"),
            "{}",
            run.text
        );
    }
}

#[test]
fn without_a_rate_it_sends_as_answers_come() {
    let desk = Desk::new();
    let [dns, http, _] = desk.router();
    for (kind, target) in [("http", http), ("dns", dns), ("dns --tcp", dns)] {
        let run = desk.run(&format!(
            "{kind} --target {target} --host v.test --duration 300ms"
        ));
        let [sent, ok, ..] = run.counts();
        assert!(
            sent == ok && ok > 128 && run.report["rate"].is_null(),
            "{}",
            run.text
        );
    }
}

#[test]
fn a_scenario_mixes_the_kinds_by_their_shares() {
    let desk = Desk::new();
    let [dns, http, peers] = desk.router();
    let table = |kind, target, more| {
        format!(
            "[[{kind}]]\ntarget = \"{target}\"\nhost = [\"v.test\"]\nclients = \"clients\"\n{more}\n"
        )
    };
    desk.write(
        "mix.toml",
        &(table("dns", dns, "share = 3\ntcp = true")
            + &table("http", http, "")
            + &table("ri", peers, "kind = \"dns\"")),
    );
    let run = desk.run("scenario mix.toml --rate 1000 --duration 500ms");
    assert_eq!(
        [0, 1, 2].map(|at| run.number(&format!("/loads/{at}/ok"))),
        [300.0, 100.0, 100.0],
        "{}",
        run.text
    );

    desk.write("mix.toml", &table("dns", dns, "conections = 1"));
    let run = desk.run("scenario mix.toml");
    assert!(
        run.code == 2
            && run.text.contains("[[dns]] number 1")
            && run.text.contains("'connections'"),
        "{}",
        run.text
    );
}

#[test]
fn draws_follow_the_seed_and_the_distribution_and_the_warm_up_is_not_counted() {
    let (desk, seen) = (Desk::new(), Arc::new(Mutex::new(Vec::new())));
    let log = seen.clone();
    let server = http_server(move |request| {
        log.lock()
            .unwrap()
            .push(request.split(' ').nth(1).unwrap().to_owned());
        Some(REDIRECT.into())
    });
    let paths = |options: &str| {
        let run = desk.run(&format!("http --target {server} --host h --objects 100 --connections 1 --rate 2000 --duration 200ms {options}"));
        (std::mem::take(&mut *seen.lock().unwrap()), run.counts()[1])
    };
    let share_of_first =
        |paths: &[String]| paths.iter().filter(|path| *path == "/objects/0.ts").count();
    let (even, zipf) = (paths("--seed 7"), paths("--draw zipf"));
    assert_eq!(even, paths("--seed 7"));
    assert_ne!(even, paths("--seed 8"));
    assert!(share_of_first(&even.0) < 15 && (50..110).contains(&share_of_first(&zipf.0)));

    let (all, counted) = paths("--warm-up 100ms");
    assert_eq!((all.len(), counted), (600, 400));
    let poisson = paths("--arrivals poisson").1;
    assert!(poisson != 400 && poisson.abs_diff(400) < 80, "{poisson}");
}
