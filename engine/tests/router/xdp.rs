//! DNS by AF_XDP, over a veth pair between two namespaces.

use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::net::{AddressFamily, SendFlags, SocketType, ipproto};
use rustix::process::Signal;
use serde_json::json;

use crate::support::dns::{Answer, Query};
use crate::support::stand_in::{StandIn, cached};
use crate::support::veth::{Far, sh};
use crate::support::{BINARY, Folder, Load, Process, Router, TWO_EDGES, finish, holds_soon, shell};

#[test]
fn an_interface_that_cannot_be_used_leaves_the_sockets_to_answer() {
    let text = crate::support::config(TWO_EDGES);
    let with = |names| text.replace("[listen]", &format!("[listen]\nxdp = {names}"));
    let router = Router::start(&with("['lo', 'no-such-0']"), &[]);
    let output = router.process.output();
    for cause in ["not an Ethernet interface", "No such device"] {
        assert!(output.contains(cause), "{output}");
    }
    assert_eq!(router.dig("cdn.example.com A"), A);
    assert!(
        router
            .admin("GET /metrics")
            .body
            .contains("cdni_xdp_queues{interface=\"lo\"} 0")
    );

    let (code, output) = finish(&mut Folder::new(&with("'eth 0'"), &[]).command("check"));
    assert!(
        code == 1 && output.contains("not the name of an interface"),
        "{output}"
    );
}

#[test]
#[ignore = "needs root, ip and ethtool"]
fn both_families_and_both_queues_get_the_answers_of_the_sockets() {
    let far = Far::new();
    for dns in [
        "'[::]:53'",
        "['0.0.0.0:53', '[::]:53']",
        "['10.0.0.1:53', '[fd00::1]:53']",
    ] {
        let router = start(&config(dns, ""));
        let mut asked = 0.0;
        // With the offload on, a query's checksum is left unfinished.
        for offload in ["on", "off"] {
            far.sh(&format!("ethtool --offload far tx {offload}"));
            for (source, server) in [("10.0.0.2", "10.0.0.1:53"), ("fd00::2", "[fd00::1]:53")] {
                // Each socket has its own port, and so a queue by chance.
                for number in 0..20 {
                    let name = if number % 2 == 0 {
                        "cdn.example.com"
                    } else {
                        "odd.x.example.com"
                    };
                    let query = Query::new(name, "A").subnet("198.51.100.0/24");
                    let socket = far.socket(source, server);
                    let by_socket = UdpSocket::bind("[::]:0").unwrap();
                    by_socket.connect(server).unwrap();
                    assert_eq!(ask(&socket, &query).0, ask(&by_socket, &query).0, "{dns}");
                    asked += 1.0;
                }
            }
        }
        assert!(holds_soon(|| frames(&router, "valid") == asked), "{dns}");
        assert_eq!(router.metric("cdni_requests_total"), 2.0 * asked);
        let counts = sh("ethtool --statistics near");
        let is_idle = |queue| counts.contains(&format!("rx_queue_{queue}_xdp_redirect: 0\n"));
        assert!(
            counts.contains("rx_queue_1_xdp_redirect") && !is_idle(0) && !is_idle(1),
            "{counts}"
        );
    }
}

#[test]
#[ignore = "needs root and ip"]
fn all_else_goes_to_the_kernel_and_a_damaged_query_is_dropped() {
    let far = Far::new();
    let router = start(&config("'[::]:53'", ""));
    let query = Query::new("cdn.example.com", "A");

    let fragmented = Query::new("cdn.example.com", "A").edns(0, 0, 1232, &[(12, &[0; 3000])]);
    assert_eq!(
        ask(&far.socket("10.0.0.2", "10.0.0.1:53"), &fragmented).summary(),
        A
    );
    assert_eq!(
        ask(&far.socket("fd00::2", "[fd00::1]:53"), &fragmented).summary(),
        A
    );
    let by_tcp = far.run(|| Query::new("cdn.example.com", "A").tcp("10.0.0.1:53".parse().unwrap()));
    assert_eq!(by_tcp.summary(), A);
    let other_port = UdpSocket::bind("10.0.0.1:54").unwrap();
    far.socket("10.0.0.2", "10.0.0.1:54").send(b"x").unwrap();
    other_port
        .set_read_timeout(Some(crate::support::PATIENCE))
        .unwrap();
    assert_eq!(other_port.recv(&mut [0; 9]).unwrap(), 1);

    let socket = far.socket("10.0.0.2", "10.0.0.1:53");
    let port = socket.local_addr().unwrap().port();
    let datagram = |extra_length: u16, checksum: u16| {
        let header = [port, 53, 8 + query.0.len() as u16 + extra_length, checksum];
        [header.map(u16::to_be_bytes).as_flattened(), &query.0].concat()
    };
    const NO_OPERATIONS: [u8; 4] = [1; 4];
    send_packet(&far, &NO_OPERATIONS, &datagram(0, 0));
    assert_eq!(Answer::receive(&socket).summary(), A);
    assert_eq!(frames(&router, "valid") + frames(&router, "invalid"), 0.0);

    send_packet(&far, &[], &datagram(0, 0x1234));
    send_packet(&far, &[], &datagram(1, 0));
    assert!(holds_soon(|| frames(&router, "invalid") == 2.0));
    // IPv4 may go without a checksum.
    send_packet(&far, &[], &datagram(0, 0));
    assert_eq!(Answer::receive(&socket).summary(), A);
    assert!(holds_soon(|| frames(&router, "valid") == 1.0));
}

#[test]
#[ignore = "needs root and ip"]
fn new_addresses_and_a_smaller_mtu_are_followed() {
    let far = Far::new();
    let zone: String = (0..8)
        .map(|number| format!("big TXT {number:0>99}\n"))
        .collect();
    let text = config("'0.0.0.0:53'", "").replace("\nns = [", "\nfile = 'zone'\nns = [");
    let router = serving(Router::start(&text, &[("zone", &zone)]));

    sh("ip address add 10.9.9.9/32 dev lo");
    far.sh("ip route add 10.9.9.9 via 10.0.0.1");
    let anycast = far.socket("10.0.0.2", "10.9.9.9:53");
    assert!(holds_soon(|| {
        assert_eq!(
            ask(&anycast, &Query::new("cdn.example.com", "A")).summary(),
            A
        );
        frames(&router, "valid") > 0.0
    }));

    let big = Query::new("big.example.com", "TXT").edns(0, 0, 1232, &[]);
    assert_eq!(ask(&anycast, &big).message().answers.len(), 8);
    sh("ip link set near mtu 600");
    assert!(holds_soon(
        || ask(&anycast, &big).summary() == "NoError aa tc"
    ));
}

#[test]
#[ignore = "needs root and ip"]
fn rates_logs_and_waits_for_a_dcdn_are_as_on_sockets() {
    let far = Far::new();
    let dcdn = StandIn::start(|request| {
        let name = &request.json()["dns"]["qname"];
        cached(
            0,
            &json!({"dns": {"rcode": 0, "name": name, "a": ["203.0.113.200"], "ttl": 60}}),
        )
    });
    let rest = format!(
        "[[service]]\nhosts = 'far.example.com'\nroute = 'isp'
        [[dcdn]]\nname = 'isp'\nri = 'http://{}'\ntimeout = '9s'
        [limits]\nnetwork-rate = 20\nroute-timeout = '9s'
        [log]\naccess = '-'",
        dcdn.address
    );
    let mut router = start(&config("'[::]:53'", &rest));
    for (source, server) in [("10.1.7.7", "10.0.0.1:53"), ("fd00::2", "[fd00::1]:53")] {
        let answer = ask(
            &far.socket(source, server),
            &Query::new("far.example.com", "A"),
        );
        assert_eq!(answer.summary(), "NoError aa A 203.0.113.200");
    }
    assert!(holds_soon(|| frames(&router, "valid") == 2.0));
    router.process.wait_for("10.1.7.7");

    let flood = far.socket("10.1.8.8", "10.0.0.1:53");
    for _ in 0..500 {
        flood.send(&Query::new("cdn.example.com", "A").0).unwrap();
    }
    while !Answer::receive(&flood).summary().contains("tc") {}
    let bystander = far.socket("10.1.9.9", "10.0.0.1:53");
    assert_eq!(
        ask(&bystander, &Query::new("cdn.example.com", "A")).summary(),
        A
    );
}

#[test]
#[ignore = "needs root and ip"]
fn no_query_is_lost_to_a_reload_or_a_replacement() {
    let far = Far::new();
    let with_xdp = config("'[::]:53'", "");
    let mut router = Router::start(&with_xdp.replace(", xdp = 'near'", ""), &[]);
    let sockets: Vec<_> = (0..16)
        .map(|number| far.socket(&format!("10.1.{number}.1"), "10.0.0.1:53"))
        .collect();
    let load = Load::start(1, move |_| {
        let query = Query::new("cdn.example.com", "A");
        for socket in &sockets {
            socket.send(&query.0).unwrap();
        }
        for socket in &sockets {
            assert_eq!(Answer::receive(socket).summary(), A);
        }
    });
    for (io, shards) in [
        ("auto", 2),
        ("auto", 1),
        ("epoll", 3),
        ("epoll", 2),
        ("auto", 2),
    ] {
        let text = with_xdp.replace("shards = 2", &format!("shards = {shards}\nio = '{io}'"));
        router.folder.write("router.toml", text);
        let successor = Process::start(router.folder.command("run").arg("--replace"));
        let mut old = std::mem::replace(&mut router.process, successor);
        assert_eq!(old.wait().code(), Some(0));
        router = serving(router);
        assert_eq!(router.admin("POST /reload").status(), 200);
        // More than a queue's frames, so that each must have come back.
        assert!(holds_soon(|| frames(&router, "valid") > 5000.0));
    }
    load.finish();
}

#[test]
#[ignore = "needs root and ip"]
fn nothing_is_left_on_the_interface_after_a_kill_and_a_second_router_is_told_why_it_cannot_attach()
{
    let far = Far::new();
    let mut router = start(&config("'[::]:53'", ""));
    assert!(sh("ip link show near").contains("prog/xdp"));

    let second = Router::start(&config("'[::]:54'", ""), &[]);
    assert!(
        second
            .process
            .output()
            .contains("another process has an AF_XDP socket")
    );
    let query = Query::new("cdn.example.com", "A");
    assert_eq!(
        ask(&far.socket("10.0.0.2", "10.0.0.1:54"), &query).summary(),
        A
    );

    router.process.signal(Signal::KILL);
    router.process.wait();
    assert!(!sh("ip link show near").contains("xdp"));
    let router = serving(Router::start_in(router.stop()));
    assert_eq!(
        ask(&far.socket("10.0.0.2", "10.0.0.1:53"), &query).summary(),
        A
    );
    assert!(holds_soon(|| frames(&router, "valid") == 1.0));
}

#[test]
#[ignore = "needs root, ip, ethtool and setpriv"]
fn the_capabilities_are_named_if_missing_and_gone_once_used_and_a_successor_needs_none() {
    let far = Far::new();
    // One queue's frames fit the usual limit on locked memory.
    far.sh("ethtool --set-channels far rx 1 tx 1");
    sh("ethtool --set-channels near rx 1 tx 1");
    let folder = Folder::new(&config("'[::]:5300'", ""), &[]);
    std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    shell(&folder, &format!("cp {BINARY} router"));
    let path = folder.path("");
    let with = |capabilities: &str| {
        let mut command = Command::new("setpriv");
        command
            .args(["--reuid=61053", "--regid=61053", "--clear-groups"])
            .args([
                format!("--inh-caps=-all{capabilities}"),
                format!("--ambient-caps=-all{capabilities}"),
            ])
            .args(["./router", "run", "--replace", "-c", "router.toml"])
            .current_dir(&path);
        command
    };
    let socket = far.socket("10.0.0.2", "10.0.0.1:5300");
    let query = Query::new("cdn.example.com", "A");

    let mut router = Router::start_by(with(""), folder);
    router
        .process
        .wait_for("CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW");
    assert_eq!(ask(&socket, &query).summary(), A);

    for capabilities in [",+bpf,+net_admin,+net_raw", ""] {
        let successor = Process::start(&mut with(capabilities));
        let mut old = std::mem::replace(&mut router.process, successor);
        assert_eq!(old.wait().code(), Some(0));
        let is_served = || ask(&socket, &query).summary() == A && frames(&router, "valid") > 0.0;
        assert!(holds_soon(is_served), "{}", router.process.output());
        let held = sh(&format!(
            "grep -hE '^Cap(Prm|Eff|Amb)' /proc/{}/task/*/status | cut -f2 | sort -u",
            router.process.id()
        ));
        assert_eq!(held, "0000000000000000\n");
    }
}

const A: &str = "NoError aa A 192.0.2.10";

fn config(dns: &str, rest: &str) -> String {
    format!(
        "provider-id = 'AS1:0'\nshards = 2
        listen = {{ dns = {dns}, admin = '127.0.0.1:0', xdp = 'near' }}
        {TWO_EDGES}{rest}"
    )
}

fn start(config: &str) -> Router {
    serving(Router::start(config, &[]))
}

/// Waits until both queues have a shard.
#[track_caller]
fn serving(router: Router) -> Router {
    let is_serving = || router.metric("cdni_xdp_queues{") == 2.0;
    assert!(holds_soon(is_serving), "{}", router.process.output());
    router
}

fn frames(router: &Router, result: &str) -> f64 {
    router.metric(&format!(
        "cdni_xdp_frames_total{{interface=\"near\",result=\"{result}\"}}"
    ))
}

#[track_caller]
fn ask(socket: &UdpSocket, query: &Query) -> Answer {
    socket.send(&query.0).unwrap();
    Answer::receive(socket)
}

/// Sends `datagram` as it is, from 10.0.0.2 to 10.0.0.1. The kernel completes the IP header.
fn send_packet(far: &Far, options: &[u8], datagram: &[u8]) {
    let words = 5 + options.len() as u8 / 4;
    let header = [
        0x40 | words,
        0,
        0,
        0,
        0,
        0,
        0,
        0,
        64,
        17,
        0,
        0,
        10,
        0,
        0,
        2,
        10,
        0,
        0,
        1,
    ];
    let packet = [&header, options, datagram].concat();
    let socket =
        far.run(|| rustix::net::socket(AddressFamily::INET, SocketType::RAW, Some(ipproto::RAW)));
    let server = SocketAddr::from(([10, 0, 0, 1], 0));
    rustix::net::sendto(socket.unwrap(), &packet, SendFlags::empty(), &server).unwrap();
}
