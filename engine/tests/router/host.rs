//! Hosts that are set up in other ways than a laptop: routes, interfaces and CPU quotas.

use std::net::SocketAddr;
use std::process::Command;

use crate::faults::enter_namespace;
use crate::support::dns::{Answer, Query, udp_socket};
use crate::support::{BINARY, Folder, LISTEN, Router, TWO_EDGES, config, shell};

#[test]
#[ignore = "needs root and ip"]
fn an_address_that_is_ours_by_a_local_route_is_answered() {
    enter_namespace();
    let folder = Folder::new(
        &format!("provider-id = 'AS1:0'\nlisten.dns = '[::]:53'\n{TWO_EDGES}"),
        &[],
    );
    shell(
        &folder,
        "ip route add local fd00:53::/64 dev lo && ip route add local 10.53.0.0/24 dev lo",
    );
    let _router = Router::start_in(folder);
    for server in ["[fd00:53::7]:53", "10.53.0.7:53"] {
        let server: SocketAddr = server.parse().unwrap();
        // The socket is connected, so it takes a reply only from the address that it asked.
        let answer = Query::new("cdn.example.com", "A").udp(server);
        assert_eq!(answer.summary(), "NoError aa A 192.0.2.10", "{server}");
    }
}

#[test]
#[ignore = "needs root and ip"]
fn a_reply_that_exceeds_the_mtu_is_truncated() {
    enter_namespace();
    let zone: String = (0..8)
        .map(|number| format!("big TXT {number:0>99}\n"))
        .collect();
    let text = config(TWO_EDGES).replace("\nns = [", "\nfile = 'zone'\nns = [");
    let router = Router::start(&text, &[("zone", &zone)]);
    let query = Query::new("big.example.com", "TXT").subnet("198.51.100.0/24");
    let server = router.at("dns");
    assert_eq!(query.udp(server).message().answers.len(), 8);

    shell(&router.folder, "ip link set lo mtu 576");
    // Replies that pile up leave in bundles, which the kernel refuses as a whole.
    let socket = udp_socket(server);
    router.process.signal(rustix::process::Signal::STOP);
    for _ in 0..40 {
        socket.send(&query.0).unwrap();
    }
    router.process.signal(rustix::process::Signal::CONT);
    for _ in 0..40 {
        assert_eq!(Answer::receive(&socket).summary(), "NoError aa tc /0");
    }
    assert_eq!(query.tcp(server).message().answers.len(), 8);
    assert_eq!(router.dig("cdn.example.com A"), "NoError aa A 192.0.2.10");
}

/// The test lays the files of a quota over `/sys/fs/cgroup`, for both versions of cgroups, in a
/// mount namespace of its own.
#[test]
#[ignore = "needs root and unshare"]
fn the_default_number_of_shards_follows_a_cpu_quota() {
    const SCRIPT: &str = r#"
        set -e
        mount -t tmpfs none /sys/fs/cgroup
        v2=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
        v1=/sys/fs/cgroup/cpu$(sed -nE 's/^[0-9]+:([^:]*,)?cpu(,[^:]*)?://p' /proc/self/cgroup)
        mkdir -p "$v1" "$v2"
        touch "$v2/cgroup.controllers"
        echo "$1 100000" > "$v2/cpu.max"
        echo "$1" > "$v1/cpu.cfs_quota_us"
        echo 100000 > "$v1/cpu.cfs_period_us"
        exec "$0" run -c router.toml"#;
    let cpus = cdni_io::process::cpus().unwrap().len();
    for (quota, shards) in [
        (50_000, 1),
        (100_000, 1),
        (150_000, 1),
        (200_000, 2),
        (100_000_000, cpus),
    ] {
        let folder = Folder::new(&format!("provider-id = 'AS1:0'\n{LISTEN}{TWO_EDGES}"), &[]);
        let mut command = Command::new("unshare");
        command
            .args(["--mount", "sh", "-c", SCRIPT, BINARY, &quota.to_string()])
            .current_dir(folder.path(""));
        let router = Router::start_by(command, folder);
        assert_eq!(
            router.metric("cdni_shards"),
            shards.min(cpus) as f64,
            "{quota}"
        );

        // An orchestrator may change the quota of a running container.
        let root = format!("/proc/{}/root/sys/fs/cgroup", router.process.id());
        shell(
            &router.folder,
            &format!("find {root}/ -xdev -name 'cpu.*' -delete"),
        );
        assert_eq!(router.admin("POST /reload").status(), 200);
    }
}
