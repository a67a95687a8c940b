//! Names with several addresses, and names that move. `localhost` has 127.0.0.1 and then ::1.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::http::{Client, get};
use crate::support::outbound::{OWN, THEIRS, advertising, closing, ri_answer, upstream, view};
use crate::support::stand_in::{BlackHole, Gate, StandIn, on_one_port, response};
use crate::support::{BINARY, Folder, Load, Router, finish, holds_soon};

const LOCALHOST: [&str; 2] = ["127.0.0.1", "::1"];

#[test]
fn a_feed_passes_an_address_that_drops_syns_and_does_not_go_back_to_it() {
    let (port, [first, second]) = on_one_port(LOCALHOST);
    let hole = BlackHole::new(first);
    let live = StandIn::start_on(second, |_| response(200, "", advertising("isp.net")));
    let keys = format!("fci = 'http://localhost:{port}/'\nrefresh = '20ms'");
    let router = Router::start(&upstream(&keys), &[]);
    router.soon_gives("v.test/a", "198.51.100.1", THEIRS);

    let mended = StandIn::start_on(hole.mend(), |_| response(500, "", ""));
    let polls = live.seen().len();
    assert!(holds_soon(|| live.seen().len() > polls + 5));
    assert_eq!(mended.seen().len(), 0);
}

#[test]
fn an_ri_call_passes_an_address_that_drops_syns_and_later_calls_do_not_try_it() {
    let (port, [first, second]) = on_one_port(LOCALHOST);
    let hole = BlackHole::new(first);
    let is_dead = Arc::new(AtomicBool::new(false));
    let has_died = is_dead.clone();
    let live = StandIn::start_on(second, move |_| match has_died.load(Ordering::SeqCst) {
        true => Vec::new(),
        false => closing(ri_answer()),
    });
    let keys = format!(
        "ri = 'http://localhost:{port}/'\ntimeout = '15s'\nhealth = {{ protocol = 'tcp', interval = '1h' }}"
    );
    let router = Router::start(&upstream(&keys), &[]);
    assert_eq!(view(&router), THEIRS);

    let mended = StandIn::start_on(hole.mend(), |_| ri_answer());
    for _ in 0..5 {
        assert_eq!(view(&router), THEIRS);
    }
    assert_eq!((mended.seen().len(), live.seen().len()), (0, 6));

    is_dead.store(true, Ordering::SeqCst);
    assert_eq!(view(&router), THEIRS);
    assert_eq!(mended.seen().len(), 1);
}

#[test]
fn a_burst_that_fills_the_pool_with_dead_connections_still_reaches_the_next_address() {
    let (port, [first, second]) = on_one_port(LOCALHOST);
    let _hole = BlackHole::new(first);
    rustix::net::listen(&second, 1024).unwrap();
    let _live = StandIn::start_on(second, |_| ri_answer());
    let keys = format!("ri = 'http://localhost:{port}/'\ntimeout = '15s'");
    let router = Router::start(&upstream(&keys), &[]);
    let mut viewers: Vec<_> = (0..270).map(|_| Client::new(router.at("http"))).collect();
    for (number, viewer) in viewers.iter_mut().enumerate() {
        viewer.send(get(&format!("v.test/{number}"), "198.51.100.1"));
    }
    for viewer in &mut viewers {
        assert_eq!(viewer.receive().summary(), THEIRS);
    }
}

#[test]
fn an_address_that_falls_silent_costs_one_call_and_not_one_for_each_kept_connection() {
    let (port, [first, second]) = on_one_port(LOCALHOST);
    let gate = Gate::default();
    let held = gate.clone();
    let fading = StandIn::start_on(first, move |request| {
        held.pass();
        while request.body.contains("v.test/a") {
            std::thread::park();
        }
        ri_answer()
    });
    let _live = StandIn::start_on(second, |_| ri_answer());
    let keys = format!("ri = 'http://localhost:{port}/'\ntimeout = '2s'");
    let router = Router::start(&upstream(&keys), &[]);
    let mut viewers = [(); 4].map(|()| Client::new(router.at("http")));
    for (number, viewer) in viewers.iter_mut().enumerate() {
        viewer.send(get(&format!("v.test/{number}"), "198.51.100.1"));
    }
    assert!(holds_soon(|| fading.seen().len() == 4));
    gate.open();
    for viewer in &mut viewers {
        assert_eq!(viewer.receive().summary(), THEIRS);
    }
    assert_eq!([(); 3].map(|()| view(&router)), [OWN, THEIRS, THEIRS]);
}

#[test]
fn ask_and_fetch_try_each_address_and_name_each_failure() {
    let (port, [first, second]) = on_one_port(LOCALHOST);
    let _hole = BlackHole::new(first);
    let _live = StandIn::start_on(second, |_| ri_answer());
    let (closed, _) = on_one_port(LOCALHOST);
    for (port, want) in [(port, 0), (closed, 1)] {
        let url = format!("http://localhost:{port}/");
        let folder = Folder::new(&upstream(&format!("ri = '{url}'")), &[]);
        let viewer = ["--host", "v.test", "--client", "198.51.100.1"];
        for (code, output) in [
            finish(folder.command("ask").args(viewer)),
            finish(Command::new(BINARY).args(["fetch", &url])),
        ] {
            assert_eq!(code, want, "{output}");
            for address in ["127.0.0.1", "[::1]"] {
                let cause = format!("{address}:{port}: cannot connect: Connection refused");
                assert_eq!(output.contains(&cause), want == 1, "{output}");
            }
        }
    }
}

/// Starts a router whose only names are in the folder's file `hosts`.
fn with_hosts(config: &str, hosts: &str) -> Router {
    let files = [("hosts", hosts), ("nsswitch.conf", "hosts: files\n")];
    let folder = Folder::new(config, &files);
    let script = format!(
        "mount --bind hosts /etc/hosts && mount --bind nsswitch.conf /etc/nsswitch.conf \
         && exec {BINARY} run -c router.toml"
    );
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", &script]);
    command.current_dir(folder.path(""));
    Router::start_by(command, folder)
}

#[test]
#[ignore = "needs root"]
fn the_one_live_address_of_six_is_found_within_a_call() {
    let addresses = [2, 3, 4, 5, 6, 7].map(|last| format!("127.0.0.{last}"));
    let (port, [dead @ .., refusing, live]) = on_one_port(addresses.each_ref().map(|it| &**it));
    let _holes = dead.map(BlackHole::new);
    drop(refusing);
    let _live = StandIn::start_on(live, |_| ri_answer());
    let hosts = addresses.map(|address| address + " ri.test\n").concat();
    let keys = format!("ri = 'http://ri.test:{port}/'\ntimeout = '5s'");
    let router = with_hosts(&upstream(&keys), &hosts);
    assert_eq!(view(&router), THEIRS);
}

#[test]
#[ignore = "needs root"]
fn busy_and_idle_connections_leave_an_address_that_the_name_has_lost() {
    let (port, listeners) = on_one_port(["127.0.0.2", "127.0.0.3"]);
    let [old, new] = listeners.map(|listener| {
        StandIn::start_on(listener, |request| match request.body.is_empty() {
            true => response(200, "", advertising("isp.net")),
            false => ri_answer(),
        })
    });
    let url = format!("http://ri.test:{port}/");
    let keys = format!("ri = '{url}'\ntimeout = '15s'\nfci = '{url}'\nrefresh = '100ms'");
    let [busy, idle] = [(); 2].map(|()| with_hosts(&upstream(&keys), "127.0.0.2 ri.test\n"));
    for router in [&busy, &idle] {
        router.soon_gives("v.test/a", "198.51.100.1", THEIRS);
    }
    let door = busy.at("http");
    let load = Load::start(2, move |_| {
        let reply = Client::new(door)
            .send(get("v.test/a", "198.51.100.1"))
            .receive();
        assert_eq!(reply.summary(), THEIRS);
        std::thread::sleep(std::time::Duration::from_millis(5));
    });
    for router in [&busy, &idle] {
        router.folder.write("hosts", "127.0.0.3 ri.test\n");
    }
    for method in ["GET", "POST"] {
        let has_moved = || {
            new.seen()
                .iter()
                .any(|it| it.first_line.starts_with(method))
        };
        assert!(holds_soon(has_moved), "{method}");
    }
    assert!(holds_soon(|| old.open_connections() == 0));
    load.finish();
}
