//! Through a real resolver, in a network namespace that has only loopback.

use std::process::Command;

use crate::support::{
    BINARY, Folder, Process, Router, TWO_EDGES, cdn, config, finish, holds_soon, on_port,
};

/// A network namespace, and an `unbound` in it on port 53 that takes client subnets and passes them on.
pub struct Resolver {
    process: Process,
    _folder: Folder,
}

impl Resolver {
    /// Each of `stubs` is a zone, and the `address@port` of its server.
    pub fn start(stubs: &[(&str, &str)]) -> Self {
        let settings = [
            "interface: 127.0.0.1",
            "do-daemonize: no",
            "do-ip6: no",
            "use-syslog: no",
            "verbosity: 1",
            "username: \"\"",
            "chroot: \"\"",
            "pidfile: \"\"",
            "rrset-roundrobin: no",
            "do-not-query-localhost: no",
            "local-zone: test. nodefault",
            "qname-minimisation: yes",
            "qname-minimisation-strict: yes",
            "use-caps-for-id: yes",
            "module-config: \"subnetcache iterator\"",
            "send-client-subnet: 127.0.0.0/8",
            "client-subnet-always-forward: yes",
        ];
        let stubs: String = stubs
            .iter()
            .map(|(zone, server)| format!("stub-zone:\nname: {zone}\nstub-addr: {server}\n"))
            .collect();
        let folder = Folder::new(
            "",
            &[(
                "unbound.conf",
                &format!("server:\n{}\n{stubs}", settings.join("\n")),
            )],
        );
        let script = format!(
            "ip link set lo up && exec unbound -c {}",
            folder.path("unbound.conf").display()
        );
        let mut process =
            Process::start(Command::new("unshare").args(["--net", "sh", "-c", &script]));
        process.wait_for("start of service");
        Self {
            process,
            _folder: folder,
        }
    }

    /// `program`, to be run inside the namespace.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command
            .arg(format!("--net=/proc/{}/ns/net", self.process.id()))
            .arg(program);
        command
    }

    pub fn router(&self, config: &str, files: &[(&str, &str)]) -> Router {
        self.router_in(Folder::new(config, files))
    }

    pub fn router_in(&self, folder: Folder) -> Router {
        let mut command = self.command(BINARY);
        command.args(["run", "-c"]).arg(folder.path("router.toml"));
        Router::start_by(command, folder)
    }

    /// The data of the answer's records.
    pub fn resolve(&self, name: &str, subnet: &str) -> String {
        let (_, output) = finish(self.command("dig").args([
            "@127.0.0.1",
            "+short",
            name,
            &format!("+subnet={subnet}"),
        ]));
        output.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    /// Asks the server on `port` each of `questions` in turn, and returns each reply's status and first record.
    pub fn first_records(&self, port: u16, questions: &[String]) -> Vec<String> {
        let mut dig = self.command("dig");
        dig.args([
            "@127.0.0.1",
            "-p",
            &port.to_string(),
            "+noall",
            "+comments",
            "+answer",
        ]);
        let (_, output) = finish(dig.args(questions.iter().flat_map(|it| it.split(' '))));
        let summary = |reply: &str| {
            let status = reply.split(',').next().unwrap();
            let record = reply.lines().find(|line| line.starts_with("v.test."));
            let data = record.and_then(|line| line.split_whitespace().last());
            format!("{status} {}", data.unwrap_or_default())
        };
        output.split("status: ").skip(1).map(summary).collect()
    }
}

#[test]
#[ignore = "needs root, unbound and dig"]
fn unbound_gets_each_subnet_its_answer_and_reuses_it_within_the_scope() {
    let resolver = Resolver::start(&[("example.com", "127.0.0.1@5300")]);
    let text = config(TWO_EDGES)
        .replace("dns = [\"127.0.0.1:0", "dns = [\"127.0.0.1:5300")
        .replace("\"cdn.", "\"cdn.deep.");
    let mut router = resolver.router(&text, &[]);
    let resolve = |subnet| resolver.resolve("cdn.deep.example.com", subnet);
    assert!(holds_soon(|| resolve("198.51.0.0/24") == "192.0.2.10"));
    assert_eq!(resolve("198.51.100.0/24"), "192.0.2.20");
    assert_eq!(resolve("198.51.101.0/24"), "192.0.2.10");

    // With the router gone, only the resolver's cache can answer for another /24 of the same /18.
    router.process.signal(rustix::process::Signal::TERM);
    router.process.wait();
    assert_eq!(resolve("198.51.63.0/24"), "192.0.2.10");
    assert_eq!(resolve("198.51.100.0/24"), "192.0.2.20");
}

#[test]
#[ignore = "needs root, unbound and dig"]
fn unbound_keeps_blocks_empty_answers_and_failures_from_other_subnets() {
    let resolver = Resolver::start(&[("test", "127.0.0.1@5300")]);
    let text = "service = { hosts = 'v.test', route = ['four', 'both'], deny = '198.51.1.0/24' }
        [[pool]]\nname = 'four'\nfootprint = '198.51.2.0/24'\nsurrogates = { host = '192.0.2.4' }
        [[pool]]\nname = 'both'\nfootprint = '198.51.4.0/22'\nsurrogates = { host = 'b.net', addresses = ['192.0.2.1', '2001:db8::1'] }";
    let _router = resolver.router(&on_port(&cdn(1, text), "dns", 5300), &[]);
    let cases = [
        ("A", 1, "NOERROR 0.0.0.0"),
        ("A", 4, "NOERROR 192.0.2.1"),
        ("A", 1, "NOERROR 0.0.0.0"),
        ("AAAA", 2, "NOERROR "),
        ("AAAA", 4, "NOERROR 2001:db8::1"),
        ("A", 9, "SERVFAIL "),
        ("A", 2, "NOERROR 192.0.2.4"),
        ("CAA", 9, "NOERROR "),
    ];
    let questions =
        cases.map(|(kind, third, _)| format!("v.test {kind} +subnet=198.51.{third}.0/24"));
    assert_eq!(
        resolver.first_records(53, &questions),
        cases.map(|(_, _, want)| want)
    );
}
