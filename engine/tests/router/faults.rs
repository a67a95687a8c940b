//! Faults around the router, under load, with every answer checked.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use serde_json::json;

use crate::change::load;
use crate::support::http::{Client, get};
use crate::support::stand_in::{StandIn, cached, response};
use crate::support::{
    BINARY, Folder, Load, Process, Router, TWO_EDGES, advertisement, cdn, config, fake_time,
    holds_soon, shell,
};

const V: &str = "198.51.100.1";
const OWN: &str = "302 http://own/";
const ISP: &str = "302 http://isp/";

/// Moves this thread, and all that it starts, into a network namespace that has only loopback.
pub fn enter_namespace() {
    cdni_io::process::isolate_network().unwrap();
    assert!(
        Command::new("ip")
            .args(["link", "set", "lo", "up"])
            .status()
            .unwrap()
            .success()
    );
}

fn upstream(dcdn: &str) -> String {
    cdn(
        1,
        &format!(
            "state-dir = 'state'\nservice = {{ hosts = 'v.test', route = ['isp', 'own'] }}\npool = {{ name = 'own', surrogates = {{ host = 'own' }} }}\ndcdn = {{ name = 'isp', {dcdn} }}"
        ),
    )
}

/// Every viewer must get one of the two.
fn viewers(router: &Router) -> Load {
    let http = router.at("http");
    Load::start(3, move |round| {
        let answer = Client::new(http)
            .send(get("v.test/", &format!("198.51.{}.1", round % 200)))
            .receive()
            .summary();
        assert!(answer == OWN || answer == ISP, "{answer}");
        std::thread::sleep(Duration::from_millis(2));
    })
}

#[test]
fn a_dcdn_that_hangs_resets_or_drips_is_passed_over_and_taken_back() {
    let (listener, mode) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        Arc::new(AtomicUsize::new(0)),
    );
    let router = Router::start(
        &upstream(&format!("ri = 'http://{}'", listener.local_addr().unwrap())),
        &[],
    );
    let shared = mode.clone();
    let serve = move |mut stream: TcpStream| {
        let answer = cached(
            0,
            &json!({"http": {"sc-status": 302, "sc-(location)": "http://isp/"}}),
        );
        while stream.read(&mut [0; 4096])? > 0 {
            match shared.load(Relaxed) {
                0 => stream.write_all(&answer)?,
                1 => {}
                2 => {
                    return Ok(rustix::net::sockopt::set_socket_linger(
                        &stream,
                        Some(Duration::ZERO),
                    )?);
                }
                _ => answer.chunks(1).try_for_each(|byte| {
                    stream
                        .write_all(byte)
                        .map(|()| std::thread::sleep(Duration::from_millis(50)))
                })?,
            }
        }
        std::io::Result::Ok(())
    };
    std::thread::spawn(move || {
        for (stream, serve) in listener.incoming().flatten().zip(std::iter::repeat(serve)) {
            std::thread::spawn(move || serve(stream));
        }
    });
    let load = viewers(&router);
    for fault in 1..=3 {
        let suspensions = || router.process.output().matches("passed over").count();
        let before = suspensions();
        mode.store(fault, Relaxed);
        assert!(holds_soon(|| suspensions() > before), "{fault}");
        mode.store(0, Relaxed);
        router.soon_gives("v.test/", V, ISP);
    }
    load.finish();
}

#[test]
#[ignore = "needs root and iproute2"]
fn packet_loss_between_routers_costs_no_viewer_an_answer() {
    enter_namespace();
    let text = cdn(
        2,
        "ucdn = { provider-id = 'AS1:0', hosts = 'v.test', route = 'p', ttl = 0 }\npool = { name = 'p', surrogates = { host = 'isp' } }",
    );
    let dcdn = Router::start(
        &text.replace("peers = [\"127.0.0.1", "peers = [\"127.0.0.2"),
        &[],
    );
    let router = Router::start(
        &upstream(&format!("ri = 'http://{}'", dcdn.at("peers"))),
        &[],
    );
    let load = viewers(&router);
    // Calls lose all their packets for moments at a time, and then for long enough to be given up.
    let rule = |verb| {
        shell(
            &router.folder,
            &format!("ip rule {verb} priority 1 to 127.0.0.2 blackhole"),
        )
    };
    shell(
        &router.folder,
        "ip rule add priority 2 lookup local && ip rule delete priority 0",
    );
    (0..20).for_each(|_| _ = (rule("add"), rule("delete")));
    rule("add");
    assert!(holds_soon(|| router
        .process
        .output()
        .contains("passed over")));
    rule("delete");
    router.soon_gives("v.test/", V, ISP);
    load.finish();
}

#[test]
fn with_its_descriptors_used_up_the_router_makes_room() {
    let router = Router::start(&config(TWO_EDGES).replace("shards = 2", "shards = 1"), &[]);
    let limit = rustix::process::Rlimit {
        current: Some(64),
        maximum: Some(64),
    };
    rustix::process::prlimit(
        rustix::process::Pid::from_raw(router.process.id() as i32),
        rustix::process::Resource::Nofile,
        limit,
    )
    .unwrap();
    let ask = |mut client: Client| {
        assert_eq!(
            client.send(get("cdn.example.com/", V)).receive().status(),
            302
        );
        client
    };
    let held: Vec<_> = (0..300)
        .map(|_| ask(Client::new(router.at("http"))))
        .collect();
    assert_eq!(router.dig("cdn.example.com A"), "NoError aa A 192.0.2.10");
    drop(held);
    assert_eq!(router.admin("POST /reload").status(), 200);
}

#[test]
fn with_its_receive_buffers_used_up_every_request_is_answered_in_order() {
    let router = Router::start(&config(TWO_EDGES).replace("shards = 2", "shards = 1"), &[]);
    let path = |number| format!("/{number}{}", "x".repeat(7000));
    let mut clients: Vec<_> = (0..200).map(|_| Client::new(router.at("http"))).collect();
    router.process.signal(rustix::process::Signal::STOP);
    clients.iter_mut().for_each(|client| {
        (0..4)
            .for_each(|number| _ = client.send(get(&format!("cdn.example.com{}", path(number)), V)))
    });
    router.process.signal(rustix::process::Signal::CONT);
    assert!(
        clients
            .iter_mut()
            .all(|client| (0..4).all(|number| client.receive().summary().ends_with(&path(number))))
    );
}

/// A peer whose advertisement is some 300 KB long, and different every time.
fn restless_peer() -> StandIn {
    let (document, version) = (
        advertisement(&[(
            json!({"http-target": {"host": "isp"}}),
            &["198.51.100.0/24"],
        )]),
        AtomicUsize::new(0),
    );
    StandIn::start(move |_| {
        response(
            200,
            "",
            document.clone() + &" ".repeat(300_000 + version.fetch_add(1, Relaxed)),
        )
    })
}

#[test]
fn killed_while_it_writes_its_state_the_router_finds_that_whole() {
    let mut router = Router::start(
        &upstream(&format!(
            "fci = 'http://{}', refresh = '1ms'",
            restless_peer().address
        )),
        &[],
    );
    let has = |folder: &Folder, ending| {
        std::fs::read_dir(folder.path("state"))
            .into_iter()
            .flatten()
            .any(|file| file.unwrap().path().extension().unwrap() == ending)
    };
    assert!(holds_soon(|| has(&router.folder, "state")));
    for _ in 0..8 {
        let deadline = std::time::Instant::now() + Duration::from_secs(2);
        while !has(&router.folder, "new") && std::time::Instant::now() < deadline {}
        let folder = router.stop();
        let (_, offline) = crate::support::finish(
            folder
                .command("explain")
                .args(["--host", "v.test", "--client", V]),
        );
        assert!(offline.contains("answer: http://isp/"), "{offline}");
        router = Router::start_in(folder);
        router.process.wait_for("updated");
    }
}

#[test]
#[ignore = "needs root, to mount a tmpfs"]
fn on_a_full_disk_the_router_serves_on_and_saves_when_there_is_room() {
    let text = upstream(&format!(
        "fci = 'http://{}', refresh = '50ms'",
        restless_peer().address
    )) + "\nlog.access = 'state/access'";
    let folder = Folder::new(&text, &[]);
    let script = format!(
        "mkdir state && mount -t tmpfs -o size=4m none state && {{ head -c 5M /dev/zero > state/ballast; exec {BINARY} run -c router.toml; }}"
    );
    let mut command = Command::new("unshare");
    command
        .args(["--mount", "sh", "-c", &script])
        .current_dir(folder.path(""));
    let mut router = Router::start_by(command, folder);
    let (load, inside) = (
        viewers(&router),
        format!("/proc/{}/cwd/state", router.process.id()),
    );
    router.process.wait_for("cannot save a copy");
    assert!(
        holds_soon(|| router.metric("cdni_log_lines_dropped_total") > 0.0)
            && router.get("v.test/", V) == ISP
    );
    std::fs::remove_file(format!("{inside}/ballast")).unwrap();
    assert!(holds_soon(|| shell(
        &router.folder,
        &format!("ls {inside}; tail -n 1 {inside}/access")
    )
    .split(".state")
    .nth(1)
    .is_some_and(|rest| rest.contains("reason=redirected"))));
    load.finish();
}

#[test]
#[ignore = "needs faketime"]
fn a_wall_clock_that_steps_changes_the_date_and_nothing_else() {
    let folder = Folder::new(
        &config(&format!(
            "[log]\naccess = 'access'\nlatency = 'latency'\n{TWO_EDGES}"
        )),
        &[("clock", "+0")],
    );
    let mut command = folder.command("run");
    fake_time(&mut command)
        .env("FAKETIME_TIMESTAMP_FILE", folder.path("clock"))
        .env("FAKETIME_NO_CACHE", "1");
    let router = Router::start_by(command, folder);
    let (load, mut idle) = (
        load(router.at("http"), router.at("dns")),
        Client::new(router.at("http")),
    );
    for (time, year) in [
        ("2099-01-01", "2099"),
        ("1969-01-01", "1970"),
        ("2030-01-01", "2030"),
    ] {
        router.folder.write("next", format!("@{time} 12:00:00"));
        std::fs::rename(router.folder.path("next"), router.folder.path("clock")).unwrap();
        assert!(
            holds_soon(|| idle
                .send(get("cdn.example.com/", V))
                .receive()
                .field("date")
                .unwrap()
                .contains(year)),
            "{time}"
        );
        assert_eq!(
            ["POST /reload", "GET /", "GET /metrics"].map(|line| router.admin(line).status()),
            [200; 3]
        );
    }
    load.finish();
}

/// The test runs itself again, as the process that is to end.
#[test]
fn a_panic_in_a_shard_ends_the_whole_process() {
    use cdni_io::{Shard, Sockets};
    if std::env::var_os("CDNI_TEST_PANIC").is_some() {
        let _ = Shard::start(
            0,
            Sockets::default(),
            Default::default(),
            || -> cdni_router::internals::Doors { panic!("on purpose") },
        );
        return;
    }
    let mut command = Command::new(std::env::current_exe().unwrap());
    let mut child = Process::start(
        command
            .args(["--nocapture", "a_panic_in_a_shard"])
            .env("CDNI_TEST_PANIC", "1"),
    );
    assert_eq!(
        std::os::unix::process::ExitStatusExt::signal(&child.wait()),
        Some(6),
        "{}",
        child.output()
    );
}
