//! Reloading and replacing.

use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use rustix::process::Signal;

use crate::front_door::balancer;
use crate::support::dns::Query;
use crate::support::http::{Client, get, ri_http};
use crate::support::stand_in::{StandIn, cached};
use crate::support::{
    BINARY, Folder, Load, Process, Router, TWO_EDGES, cdn, config, finish, free_port, holds_soon,
    on_port, shell,
};

const V: &str = "198.51.100.1";
const A: &str = "302 http://a.example.com/";
const B: &str = "302 http://b.example.com/";

/// New connections and datagrams, each of which must be answered.
pub fn load(http: SocketAddr, dns: SocketAddr) -> Load {
    Load::start(2, move |_| {
        assert_eq!(
            Client::new(http)
                .send(get("cdn.example.com/", "::1"))
                .receive()
                .summary(),
            A
        );
        assert_eq!(
            Query::new("cdn.example.com", "A").udp(dns).summary(),
            "NoError aa A 192.0.2.10"
        );
        std::thread::sleep(std::time::Duration::from_millis(1));
    })
}

#[test]
fn a_reload_is_all_or_nothing_and_says_where_it_failed() {
    let service = |name: &str, route| {
        format!("[[service]]\nhosts = '{name}.example.com'\nroute = '{route}'\n")
    };
    let text = |route, middle| {
        config(&format!(
            "{TWO_EDGES}{}{}{}",
            service("x", route),
            service("y", middle),
            service("z", route)
        ))
    };
    let mut router = Router::start(&text("a", "a"), &[]);
    let load = load(router.at("http"), router.at("dns"));
    let answers =
        |router: &Router| ["x", "z"].map(|name| router.get(&format!("{name}.example.com/"), V));

    router.folder.write("router.toml", text("b", "<nope>"));
    let reply = router.admin("POST /reload");
    assert!(
        reply.status() == 500 && reply.body.contains("router.toml:32: route: no [[pool]]"),
        "{}",
        reply.body
    );
    router.process.wait_for("cannot reload");
    assert!(answers(&router) == [A; 2] && router.metric("cdni_last_reload_successful") == 0.0);
    assert!(router.admin("GET /").body.contains("&lt;nope&gt;"));
    router.folder.write(
        "router.toml",
        text("b", "b").replace("shards = 2", "shards = 1"),
    );
    assert!(
        router
            .admin("POST /reload")
            .body
            .contains("shards needs a new process")
    );

    router.folder.write("router.toml", text("b", "b"));
    router.process.signal(Signal::HUP);
    assert!(holds_soon(
        || answers(&router) == [B; 2] && router.metric("cdni_last_reload_successful") == 1.0
    ));
    for (route, want) in [("a", A), ("b", B)].repeat(10) {
        router.folder.write("router.toml", text(route, route));
        assert!(router.admin("POST /reload").status() == 200 && answers(&router) == [want; 2]);
    }
    load.finish();
}

#[test]
fn a_changed_file_is_taken_up_by_itself_and_a_half_written_one_does_no_harm() {
    let text = config(
        &TWO_EDGES
            .replace(
                "footprint = [\"198.51.100.0/24\"]",
                "footprint-file = 'b.txt'",
            )
            .replace("ns = [", "file = 'zone'\nns = ["),
    );
    let mut router = Router::start(
        &text,
        &[
            ("b.txt", "198.51.100.0/24"),
            ("zone", "$INCLUDE more\n"),
            ("more", ""),
        ],
    );
    router.folder.write("router.toml", "half edi");
    router.folder.write("b.txt", "");
    router.process.wait_for("lists no client");
    assert_eq!(router.get("cdn.example.com/", V), B);
    router.folder.write("b.txt", "203.0.113.0/24");
    router.soon_gives("cdn.example.com/", V, A);
    router.folder.write("more", "new A 192.0.2.7\n");
    assert!(holds_soon(|| Query::new("new.example.com", "A")
        .udp(router.at("dns"))
        .summary()
        == "NoError aa A 192.0.2.7"));
}

#[test]
fn a_reload_keeps_a_dcdns_answers_unless_its_url_has_changed() {
    let dcdns = ["one", "two"].map(|name| {
        StandIn::start(move |_| {
            cached(
                600,
                &serde_json::json!({"http": {"sc-status": 302, "sc-(location)": format!("http://{name}/")}}),
            )
        })
    });
    let text = |at: usize| {
        cdn(
            1,
            &format!(
                "service = {{ hosts = 'v.test', route = 'isp' }}\ndcdn = {{ name = 'isp', ri = 'http://{}', timeout = '9s' }}",
                dcdns[at].address
            ),
        )
    };
    let router = Router::start(&text(0), &[]);
    for (at, want) in [
        (0, "302 http://one/"),
        (0, "302 http://one/"),
        (1, "302 http://two/"),
    ] {
        router.folder.write("router.toml", text(at));
        assert!(router.admin("POST /reload").status() == 200 && router.get("v.test/", V) == want);
    }
    assert_eq!(
        [
            "cdni_cache_hits_total",
            "cdni_dcdn_calls_total{dcdn=\"isp\",result=\"redirect\"}"
        ]
        .map(|name| router.metric(name)),
        [1.0, 2.0]
    );
}

#[test]
fn a_new_process_takes_over_with_any_number_of_shards_unless_it_fails() {
    let text = config(&format!(
        "{TWO_EDGES}[[ucdn]]\nprovider-id = 'AS64496:0'\nhosts = 'u.test'\nroute = 'a'"
    ));
    let mut router = Router::start(&text, &[]);
    router.admin("POST /drain?surrogate=b");
    let load = load(router.at("http"), router.at("dns"));
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    for bad in [
        "nonsense".into(),
        text.replace(
            "http = [",
            &format!("http = ['{}', ", taken.local_addr().unwrap()),
        ),
    ] {
        router.folder.write("router.toml", bad);
        assert_eq!(finish(router.folder.command("run").arg("--replace")).0, 1);
    }
    router.process.wait_for("this process goes on");
    for shards in [1, 4, 2, 3] {
        router.folder.write(
            "router.toml",
            text.replace("shards = 2", &format!("shards = {shards}")),
        );
        let mut old = std::mem::replace(
            &mut router.process,
            Process::start(router.folder.command("run").arg("--replace")),
        );
        assert_eq!(old.wait().code(), Some(0));
        assert_eq!(
            (
                router.metric("cdni_shards"),
                router.admin("GET /readyz").status()
            ),
            (shards.into(), 200)
        );
        assert_eq!(router.ri(&ri_http("http://u.test/", V)).status(), 200);
    }
    load.finish();
    assert_eq!(
        router.get("cdn.example.com/", V),
        A,
        "the drain is handed on"
    );
}

#[test]
fn systemd_is_told_and_sigusr2_starts_a_successor() {
    let folder = Folder::new(&config(TWO_EDGES), &[]);
    let socket = std::os::unix::net::UnixDatagram::bind(folder.path("notify")).unwrap();
    socket
        .set_read_timeout(Some(crate::support::PATIENCE))
        .unwrap();
    let next = || {
        let mut bytes = [0; 99];
        let length = socket.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..length]).into_owned()
    };
    let mut command = folder.command("run");
    command.env("NOTIFY_SOCKET", folder.path("notify"));
    let mut router = Router::start_by(command, folder);
    let ready = format!("MAINPID={}\nREADY=1", router.process.id());
    assert_eq!(next(), ready);
    router.process.signal(Signal::HUP);
    assert!(next().starts_with("RELOADING=1\nMONOTONIC_USEC=") && next() == ready);

    router.process.signal(Signal::USR2);
    let successor =
        rustix::process::Pid::from_raw(next().split(['=', '\n']).nth(1).unwrap().parse().unwrap())
            .unwrap();
    rustix::process::kill_process(successor, Signal::TERM).unwrap();
    assert_eq!(
        (next().as_str(), router.process.wait().code()),
        ("STOPPING=1", Some(0))
    );
    assert!(router.process.output().contains("replaced"));
}

#[test]
#[ignore = "needs root and setpriv"]
fn only_the_same_user_or_root_may_replace() {
    let folder = Folder::new(&config(TWO_EDGES), &[]);
    std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    shell(&folder, &format!("cp {BINARY} router"));
    let as_user = |user: u32, folder: &Folder| {
        let mut command = Command::new("setpriv");
        command
            .args(
                format!("--reuid={user} --regid={user} --clear-groups ./router run --replace -c router.toml")
                    .split(' '),
            )
            .current_dir(folder.path(""));
        command
    };
    let mut router = Router::start_by(as_user(65534, &folder), folder);
    assert_eq!(finish(&mut as_user(65533, &router.folder)).0, 1);
    router.process.wait_for("user 65533 may not");
    router.folder.write(
        "router.toml",
        config(TWO_EDGES).replace("shards = 2", "shards = 3"),
    );
    let _root = Process::start(&mut as_user(0, &router.folder));
    assert!(
        router.process.wait().success() && (0..20).all(|_| router.get("cdn.example.com/", V) == B)
    );
}

#[test]
#[ignore = "needs HAProxy and dnsdist"]
fn three_replicas_agree_and_a_rolling_restart_loses_nothing() {
    let ports = [(); 3].map(|()| [(); 3].map(|()| free_port()));
    let start = |[dns, http, admin]: [u16; 3], turn: usize| {
        let mut edges: Vec<_> = (1..6)
            .map(|number| format!("{{ host = 'e{number}.net' }}"))
            .collect();
        edges.rotate_left(turn);
        let rest = format!(
            "{TWO_EDGES}[[service]]\nhosts = '*.many.example.com'\nroute = 'many'\n[[pool]]\nname = 'many'\ndns-hash = 'name'\nsurrogates = [{}]",
            edges.join(", ")
        );
        let text = on_port(&on_port(&config(&rest), "dns", dns), "http", http).replace(
            "admin = \"127.0.0.1:0",
            &format!("admin = \"127.0.0.1:{admin}"),
        );
        Router::start(&format!("shutdown-delay = '3s'\n{text}"), &[])
    };
    let mut replicas: Vec<_> = (0..3).map(|at| start(ports[at], at)).collect();
    let (folder, front) = (
        Folder::new("", &[]),
        [(); 2].map(|()| SocketAddr::from(([127, 0, 0, 1], free_port()))),
    );
    let servers: String = ports
        .iter()
        .map(|[_, http, admin]| {
            format!(
                " server r{http} 127.0.0.1:{http} check port {admin} inter 200ms fall 1 rise 1\n"
            )
        })
        .collect();
    let haproxy = format!(
        "defaults\n mode http\n timeout connect 9s\n timeout client 9s\n timeout server 9s\n timeout check 9s\nlisten a\n bind {}\n option httpchk GET /readyz\n{servers}",
        front[0]
    );
    let servers: String = ports
        .iter()
        .map(|[dns, ..]| {
            format!(
                "newServer({{address='127.0.0.1:{dns}', checkName='readyz.invalid', mustResolve=true}})\n"
            )
        })
        .collect();
    let dnsdist = format!(
        "setSecurityPollSuffix('') setServerPolicy(roundrobin) setLocal('{}')\n{servers}",
        front[1]
    );
    let balancers = [
        balancer(&folder, "haproxy", &haproxy, front[0].port()),
        balancer(&folder, "dnsdist", &dnsdist, front[1].port()),
    ];
    assert!(
        holds_soon(|| balancers[1].output().matches("'up'").count() == 3),
        "{}",
        balancers[1].output()
    );
    for name in (0..20).map(|number| format!("n{number}.many.example.com")) {
        let ask = |_| {
            (
                Client::new(front[0])
                    .send(get(&format!("{name}/{name}"), V))
                    .receive()
                    .summary(),
                Query::new(&name, "A").udp(front[1]).summary(),
            )
        };
        assert!((0..6).map(ask).all(|answers| answers == ask(0)), "{name}");
    }
    let load = load(front[0], front[1]);
    for (at, replica) in replicas.iter_mut().enumerate() {
        replica.process.signal(Signal::TERM);
        assert!(replica.process.wait().success());
        *replica = start(ports[at], 4);
        assert!(holds_soon(|| ["http", "dns"].iter().all(|door| replica
            .metric(&format!(
                "cdni_requests_total{{door=\"{door}\",service=\"cdn"
            ))
            > 0.0)));
    }
    load.finish();
}
