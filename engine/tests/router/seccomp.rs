//! The container's seccomp profile: it allows all that the router needs, and, io_uring aside,
//! nothing that a runtime's default profile forbids.

use std::collections::BTreeSet;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::support::stand_in::{StandIn, response};
use crate::support::{BINARY, Folder, Router, TWO_EDGES, advertisement, config, holds_soon};

const PROFILE: &str = include_str!("../../../deploy/container/seccomp.json");
const ALLOWED_BY_DEFAULT: &str = include_str!("seccomp-defaults.txt");
const IO_URING: [&str; 3] = ["io_uring_enter", "io_uring_register", "io_uring_setup"];

const ALLOW: &str = "SCMP_ACT_ALLOW";
const REFUSE: &str = "SCMP_ACT_ERRNO";
const ENOSYS: u64 = 38;
const AF_UNIX: u64 = 1;
const AF_INET: u64 = 2;
const AF_INET6: u64 = 10;
const AF_NETLINK: u64 = 16;
const NETLINK_AUDIT: u64 = 9;
/// CLONE_NEWNS, and CLONE_NEWCGROUP to CLONE_NEWNET.
const NAMESPACE_FLAGS: u64 = 0x7e02_0000;

/// An unknown key is refused, because it might allow something that this test cannot see.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Profile {
    default_action: String,
    architectures: Vec<String>,
    syscalls: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Rule {
    names: Vec<String>,
    action: String,
    #[serde(default)]
    args: Vec<Condition>,
    errno_ret: Option<u64>,
    #[serde(default, rename = "comment")]
    _comment: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Condition {
    index: u8,
    op: String,
    value: u64,
    #[serde(default)]
    value_two: u64,
}

impl Profile {
    fn ours() -> Self {
        serde_json::from_str(PROFILE).unwrap()
    }

    /// The calls that this profile may let through where a runtime's default would not.
    fn looser_calls(&self) -> BTreeSet<&str> {
        let mut calls = BTreeSet::new();
        for rule in self.syscalls.iter().filter(|rule| rule.action != REFUSE) {
            let names = rule.names.iter().map(String::as_str);
            calls.extend(names.filter(|call| !rule.is_within_defaults(call)));
        }
        calls
    }

    /// Whether the profile allows the call in a line of strace's, with its arguments as numbers.
    fn allows(&self, call: &str, arguments: &str) -> bool {
        let rules = self.syscalls.iter().filter(|rule| rule.action == ALLOW);
        rules
            .filter(|rule| rule.names.iter().any(|name| name == call))
            .any(|rule| rule.args.iter().all(|it| it.holds_for(arguments)))
    }
}

impl Rule {
    fn is_within_defaults(&self, call: &str) -> bool {
        match call {
            // Docker and containerd forbid new namespaces.
            "clone" => self.condition(0).is_some_and(|flags| {
                flags.op == "SCMP_CMP_MASKED_EQ"
                    && flags.value & NAMESPACE_FLAGS == NAMESPACE_FLAGS
                    && flags.value_two & NAMESPACE_FLAGS == 0
            }),
            // Each runtime forbids families of its own choice, and Podman forbids the audit log.
            "socket" => match self.only_value(0) {
                Some(AF_UNIX | AF_INET | AF_INET6) => true,
                Some(AF_NETLINK) => self
                    .only_value(2)
                    .is_some_and(|protocol| protocol as u32 != NETLINK_AUDIT as u32),
                _ => false,
            },
            // Podman forbids every other family but AF_TIPC.
            "socketpair" => self.only_value(0) == Some(AF_UNIX),
            _ => ALLOWED_BY_DEFAULT
                .lines()
                .filter(|line| !line.starts_with('#'))
                .any(|line| line.split(' ').any(|name| name == call)),
        }
    }

    /// The condition on an argument, if the rule enforces one. If a rule has two conditions on any
    /// argument, runc lets each condition of the rule allow the call by itself.
    fn condition(&self, index: u8) -> Option<&Condition> {
        let indexes: BTreeSet<_> = self.args.iter().map(|it| it.index).collect();
        let condition = self.args.iter().find(|it| it.index == index);
        condition.filter(|_| indexes.len() == self.args.len())
    }

    fn only_value(&self, index: u8) -> Option<u64> {
        let condition = self.condition(index)?;
        (condition.op == "SCMP_CMP_EQ").then_some(condition.value)
    }
}

impl Condition {
    fn holds_for(&self, arguments: &str) -> bool {
        let text = arguments.split([',', ')', '<']).nth(self.index.into());
        let digits = text.unwrap().trim().trim_start_matches("0x");
        let argument = u64::from_str_radix(digits, 16).expect(arguments);
        match self.op.as_str() {
            "SCMP_CMP_EQ" => argument == self.value,
            "SCMP_CMP_MASKED_EQ" => argument & self.value == self.value_two,
            other => panic!("this test does not know {other}"),
        }
    }
}

#[test]
fn the_profile_adds_only_io_uring_to_what_every_runtime_allows() {
    let profile = Profile::ours();
    assert_eq!(profile.default_action, REFUSE);
    assert_eq!(
        profile.architectures,
        ["SCMP_ARCH_X86_64", "SCMP_ARCH_AARCH64"]
    );
    assert_eq!(profile.looser_calls(), IO_URING.into());
}

#[test]
fn each_way_to_loosen_the_profile_is_noticed() {
    let is = |index: u8, value: u64| json!({"index": index, "op": "SCMP_CMP_EQ", "value": value});
    let masked = |mask: u64, bits: u64| json!({"index": 0, "op": "SCMP_CMP_MASKED_EQ", "value": mask, "valueTwo": bits});
    let new_user = 0x1000_0000;
    let cases: [(&str, Value); 13] = [
        ("socket", json!([])),
        ("socket", json!([is(0, 38)])), // AF_ALG
        ("socket", json!([is(0, 40)])), // AF_VSOCK
        (
            "socket",
            json!([{"index": 0, "op": "SCMP_CMP_NE", "value": 2}]),
        ),
        ("socket", json!([is(0, AF_NETLINK)])),
        ("socket", json!([is(0, AF_NETLINK), is(2, NETLINK_AUDIT)])),
        ("socket", json!([is(0, AF_INET), is(1, 1), is(1, 2)])),
        ("socketpair", json!([])),
        ("clone", json!([])),
        ("clone", json!([masked(NAMESPACE_FLAGS - new_user, 0)])),
        ("clone", json!([masked(NAMESPACE_FLAGS, new_user)])),
        ("clone3", json!([])),
        ("unshare", json!([])),
    ];
    for (call, args) in cases {
        let rule = json!({"names": [call], "action": ALLOW, "args": args});
        let mut profile = Profile::ours();
        profile
            .syscalls
            .push(serde_json::from_value(rule.clone()).unwrap());
        assert!(profile.looser_calls().contains(call), "{rule}");
    }
}

#[test]
#[ignore = "needs strace"]
fn the_profile_allows_every_call_of_a_router_on_either_driver() {
    let profile = Profile::ours();
    let clone3 = profile.syscalls.iter().find(|it| it.names == ["clone3"]);
    assert_eq!(clone3.unwrap().errno_ret, Some(ENOSYS));
    for (driver, its_call) in [("io_uring", "io_uring_enter("), ("epoll", "accept4(")] {
        let trace = trace_a_life(driver);
        assert!(trace.contains(its_call) && trace.contains("clone("));
        let mut refused = BTreeSet::new();
        for line in trace.lines() {
            let (_thread, event) = line.split_once(' ').unwrap();
            let Some((call, arguments)) = event.trim_start().split_once('(') else {
                continue;
            };
            let is_call = call.starts_with(|first: char| first.is_ascii_lowercase());
            if is_call && call != "clone3" && !profile.allows(call, arguments) {
                refused.insert(call);
            }
        }
        assert!(refused.is_empty(), "{driver}: {refused:?}");
    }
}

/// The system calls of a router that resolves a name, fetches and stores a document, asks a dCDN,
/// serves, logs, reloads, is replaced and ends. As under the profile, clone3 fails.
fn trace_a_life(driver: &str) -> String {
    let target = json!({"http-target": {"host": "isp.test"}});
    let fci = advertisement(&[(target, &["203.0.113.0/24"])]);
    let peer = StandIn::start(move |_| response(200, "", &fci));
    let port = peer.address.port();
    let text = format!(
        "io = '{driver}'\nstate-dir = 'state'\nlog = {{ access = 'access', latency = 'latency' }}\n{}
        [[service]]\nhosts = ['v.test']\nroute = ['isp', 'a']
        [[dcdn]]\nname = 'isp'\nfci = 'http://localhost:{port}/fci'\nri = 'http://localhost:{port}/ri'",
        config(TWO_EDGES)
    );
    let folder = Folder::new(&text, &[]);
    let mut strace = Command::new("strace");
    // With --daemonize, the router is our child, and the signals reach it.
    strace.args([
        "--daemonize",
        "--follow-forks",
        "--output=trace",
        "--raw=all",
    ]);
    strace.args(["--inject=clone3:error=ENOSYS", BINARY]);
    strace.args(["run", "-c", "router.toml"]);
    strace.current_dir(folder.path(""));
    let mut router = Router::start_by(strace, folder);

    assert!(router.dig("cdn.example.com A").contains("192.0.2.10"));
    assert!(router.get("v.test/f", "203.0.113.1").starts_with("302 "));
    assert_eq!(router.admin("GET /metrics").status(), 200);
    assert_eq!(router.admin("POST /reload").status(), 200);
    router.process.signal(Signal::USR1);
    router.process.signal(Signal::USR2);
    router.process.wait_for("replaced; draining");

    let path = router.folder.path("trace");
    let trace = || std::fs::read_to_string(&path).unwrap();
    let start = trace();
    let exec = start.lines().rfind(|line| line.contains(" execve("));
    let successor = exec.unwrap().split(' ').next().unwrap().parse().unwrap();
    kill_process(Pid::from_raw(successor).unwrap(), Signal::TERM).unwrap();
    assert!(router.process.wait().success());
    assert!(holds_soon(|| trace().matches(" exit_group(").count() == 2));
    trace()
}
