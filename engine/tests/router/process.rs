//! The process: its shards, sockets, deadlines and end.

use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::OwnedFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, PidfdFlags, Signal, pidfd_open};

use crate::support::dns::Query;
use crate::support::http::{Client, get};
use crate::support::{
    Folder, PATIENCE, Process, Router, TWO_EDGES, config, finish, free_port, holds_soon, on_port,
};

const FOUND: &str = "302 http://a.example.com/";

fn request() -> String {
    get("cdn.example.com/", "::1")
}

/// A field of `/proc/PID/task/*/status`, for each shard.
fn shard_status(router: &Router, field: &str) -> Vec<String> {
    let tasks = std::fs::read_dir(format!("/proc/{}/task", router.process.id())).unwrap();
    let statuses =
        tasks.filter_map(|task| std::fs::read_to_string(task.unwrap().path().join("status")).ok());
    let value = |status: String| {
        status
            .lines()
            .find_map(|line| line.strip_prefix(field))
            .unwrap()
            .trim()
            .to_owned()
    };
    statuses
        .filter(|status| status.starts_with("Name:\tshard-"))
        .map(value)
        .collect()
}

#[test]
fn the_probes_answer() {
    let router = Router::start(&config(TWO_EDGES), &[]);
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/nope", 404)] {
        assert_eq!(
            router
                .exchange("admin", get(&format!("localhost{path}"), "::1"))
                .status(),
            status,
            "{path}"
        );
    }
}

#[test]
fn each_shard_is_pinned_to_one_cpu() {
    let mut cpus = shard_status(
        &Router::start(&config(TWO_EDGES), &[]),
        "Cpus_allowed_list:",
    );
    assert!(
        cpus.len() >= 2 && cpus.iter().all(|cpu| cpu.parse::<usize>().is_ok()),
        "{cpus:?}"
    );
    cpus.sort();
    cpus.dedup();
    assert_eq!(cpus.len(), cdni_io::process::cpus().unwrap().len().min(2));
}

#[test]
fn wildcard_listeners_answer_from_the_address_that_was_asked() {
    let text = config(TWO_EDGES)
        .replace(
            "dns = [\"127.0.0.1:0\"]",
            "dns = [\"0.0.0.0:0\", \"[::1]:0\"]",
        )
        .replace("http = [\"127.0.0.1:0\"]", "http = [\"[::]:0\"]");
    let both = format!("provider-id = \"AS1:0\"\n[listen]\ndns = [\"[::]:0\"]\n{TWO_EDGES}");
    let (router, dual_stack) = (Router::start(&text, &[]), Router::start(&both, &[]));
    let at = |ip: &str, listener: SocketAddr| SocketAddr::new(ip.parse().unwrap(), listener.port());
    let (dns, dual) = (router.all("dns"), dual_stack.at("dns"));
    for server in [
        at("127.0.0.1", dns[0]),
        at("127.0.0.77", dns[0]),
        dns[1],
        at("127.0.0.77", dual),
        at("::1", dual),
    ] {
        let query = Query::new("cdn.example.com", "A");
        for answer in [query.udp(server), query.tcp(server)] {
            assert_eq!(answer.summary(), "NoError aa A 192.0.2.10", "{server}");
        }
    }
    assert_eq!(
        Client::new(at("::1", router.at("http")))
            .send(request())
            .receive()
            .summary(),
        FOUND
    );
}

#[test]
fn replies_that_leave_together_arrive_apart_and_each_from_the_address_that_was_asked() {
    for (listener, own, servers) in [
        ("127.0.0.1:0", "127.0.0.1:0", ["127.0.0.1"; 2]),
        ("0.0.0.0:0", "127.0.0.1:0", ["127.0.0.1", "127.0.0.77"]),
        ("[::]:0", "127.0.0.1:0", ["127.0.0.1", "127.0.0.77"]),
        ("[::]:0", "[::1]:0", ["::1"; 2]),
    ] {
        let router = Router::start(
            &format!("provider-id = 'AS1:0'\nlisten.dns = '{listener}'\n{TWO_EDGES}"),
            &[],
        );
        let server = |id: u16| {
            SocketAddr::new(
                servers[usize::from(id / 16 % 2)].parse().unwrap(),
                router.at("dns").port(),
            )
        };
        let query =
            |id: u16| Query::new("cdn.example.com", ["A", "SOA", "A"][usize::from(id % 3)]).id(id);
        let sockets = [(); 2].map(|()| UdpSocket::bind(own).unwrap());
        let ids = |at: usize| (at as u16..100).step_by(2);

        // The queries pile up, and so are answered in full batches.
        router.process.signal(Signal::STOP);
        (0..100).for_each(|id| {
            _ = sockets[usize::from(id % 2)]
                .send_to(&query(id).0, server(id))
                .unwrap()
        });
        router.process.signal(Signal::CONT);
        for (at, socket) in sockets.iter().enumerate() {
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            let receive = |_| {
                let mut bytes = [0; 4096];
                let (length, sender) = socket.recv_from(&mut bytes).unwrap();
                (bytes[..length].to_vec(), sender)
            };
            let mut replies: Vec<_> = ids(at).map(receive).collect();
            replies.sort();
            let singly: Vec<_> = ids(at)
                .map(|id| (query(id).udp(server(id)).0, server(id)))
                .collect();
            assert_eq!(replies, singly, "{listener} from {own}");
        }
    }
}

#[test]
fn sigterm_lets_a_request_under_way_finish_and_exits_0() {
    let mut router = Router::start(&config(TWO_EDGES), &[]);
    let (mut slow, mut idle) = (
        Client::new(router.at("http")),
        Client::new(router.at("http")),
    );
    let request = request();
    slow.send(&request).receive();
    slow.send(&request[..20]);
    idle.send(&request).receive();

    router.process.signal(Signal::TERM);
    assert!(holds_soon(|| TcpStream::connect(router.at("http")).is_err()));
    assert!(idle.is_closed());
    assert_eq!(
        router
            .exchange("admin", get("localhost/readyz", "::1"))
            .status(),
        503
    );
    let response = slow.send(&request[20..]).receive();
    assert_eq!(
        (response.summary().as_str(), response.field("connection")),
        (FOUND, Some("close"))
    );
    assert_eq!(router.process.wait().code(), Some(0));
}

#[test]
fn a_port_in_use_is_refused_even_if_another_router_has_it() {
    let first = Router::start(&config(TWO_EDGES), &[]);
    for door in ["dns", "http"] {
        let text = config(TWO_EDGES).replace(
            &format!("{door} = [\"127.0.0.1:0"),
            &format!("{door} = [\"{}", first.at(door)),
        );
        let folder = Folder::new(&text, &[]);
        let (code, output) = finish(&mut folder.command("run"));
        assert!(
            code == 1
                && output.contains(&first.at(door).to_string())
                && output.contains("another port"),
            "{output}"
        );
        assert_eq!(finish(&mut folder.command("check")).0, 0);
    }
}

#[test]
fn a_start_waits_for_a_port_that_is_about_to_be_free() {
    for (door, udp) in [
        ("dns", true),
        ("dns", false),
        ("http", false),
        ("admin", false),
    ] {
        let address = ("127.0.0.1", free_port());
        let holder: OwnedFd = if udp {
            UdpSocket::bind(address).unwrap().into()
        } else {
            TcpListener::bind(address).unwrap().into()
        };
        let folder = Folder::new(&on_port(&config(TWO_EDGES), door, address.1), &[]);
        let mut process = Process::start(&mut folder.command("run"));
        process.wait_for("waiting for a port");
        drop(holder);
        process.wait_for("ready shards=");
    }
}

#[test]
fn a_router_that_was_stopped_leaves_its_ports_free() {
    let address = ("127.0.0.1", free_port());
    for _ in 0..10 {
        let mut router = Router::start(&on_port(&config(TWO_EDGES), "dns", address.1), &[]);
        let end = pidfd_open(
            Pid::from_raw(router.process.id() as i32).unwrap(),
            PidfdFlags::empty(),
        )
        .unwrap();
        router.process.signal(Signal::TERM);
        // `wait` would be too slow to see it: the rings of a process outlast it by milliseconds only.
        poll(
            &mut [PollFd::new(&end, PollFlags::IN)],
            Some(&PATIENCE.try_into().unwrap()),
        )
        .unwrap();
        let held = std::fs::read_to_string("/proc/net/udp").unwrap();
        assert!(
            !held.contains(&format!(": 0100007F:{:04X} ", address.1)),
            "{held}"
        );
        assert_eq!(router.process.wait().code(), Some(0));
    }
}

/// Nothing but the shards' own timers can close these, so it also shows that a parked shard wakes.
#[test]
fn idle_and_stalled_connections_are_closed() {
    let limits = "[limits]\nidle-timeout = \"1s\"\ntransfer-timeout = \"200ms\"\n";
    let router = Router::start(&config(&format!("{limits}{TWO_EDGES}")), &[]);
    let beginnings = [
        ("http", ""),
        ("http", "GET / HT"),
        ("dns", "\0"),
        (
            "peers",
            "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{",
        ),
    ];
    let mut clients = beginnings.map(|(door, _)| Client::new(router.at(door)));
    clients
        .iter_mut()
        .zip(beginnings)
        .for_each(|(client, (_, bytes))| _ = client.send(bytes));
    assert!(clients.iter_mut().all(Client::is_closed));
    assert_eq!(router.exchange("http", request()).summary(), FOUND);
}

#[test]
fn past_the_connection_limit_the_longest_idle_goes() {
    let text = config(&format!("[limits]\nconnections = 4\n{TWO_EDGES}"))
        .replace("shards = 2", "shards = 1");
    let router = Router::start(&text, &[]);
    let mut clients = Vec::new();
    for _ in 0..5 {
        clients.push(Client::new(router.at("http")));
        assert_eq!(
            clients
                .last_mut()
                .unwrap()
                .send(request())
                .receive()
                .summary(),
            FOUND
        );
    }
    assert!(clients[0].is_closed());
    assert_eq!(clients[1].send(request()).receive().summary(), FOUND);
}

#[test]
fn an_idle_router_sleeps() {
    let limits = "[limits]\nidle-timeout = \"1s\"\n";
    let router = Router::start(&config(&format!("{limits}{TWO_EDGES}")), &[]);
    let sum = |field| {
        shard_status(&router, field)
            .iter()
            .map(|count| count.parse::<u64>().unwrap())
            .sum::<u64>()
    };
    let cpu_ticks = || {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", router.process.id())).unwrap();
        stat.split(' ')
            .skip(13)
            .take(2)
            .map(|ticks| ticks.parse::<u64>().unwrap())
            .sum::<u64>()
    };
    let before = (sum("voluntary_ctxt_switches:"), cpu_ticks());
    assert!(Client::new(router.at("http")).is_closed());
    let (wakes, ticks) = (
        sum("voluntary_ctxt_switches:") - before.0,
        cpu_ticks() - before.1,
    );
    assert!(
        wakes < 60 && ticks < 20,
        "{wakes} wake-ups and {ticks} ticks while a connection timed out"
    );
}
