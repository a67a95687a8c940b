//! The choice between io_uring and epoll.
//!
//! The other tests run on whichever driver the host allows, and `.ci/run` runs them on both.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};

use crate::change::load;
use crate::support::{BINARY, Folder, Process, Router, TWO_EDGES, config, finish, shell};

#[test]
fn without_a_ring_the_router_serves_on_epoll_and_says_once_how_to_get_one() {
    let cases = [
        (
            libc::SYS_io_uring_setup,
            libc::EPERM,
            "kernel.io_uring_disabled",
        ),
        (libc::SYS_io_uring_setup, libc::ENOSYS, "seccomp profile"),
        (libc::SYS_io_uring_setup, libc::EINVAL, "Linux 6.0"),
        (libc::SYS_io_uring_setup, libc::ENOMEM, "locked memory"),
        (libc::SYS_io_uring_register, libc::EPERM, "seccomp profile"),
        (libc::SYS_io_uring_enter, libc::EPERM, "seccomp profile"),
    ];
    for (call, error, remedy) in cases {
        let router = filtered(call, SeccompAction::Errno(error as u32), || start(""));
        assert_eq!(drivers(&router), ["epoll"]);
        expect_service(&router);
        let output = router.process.output();
        let notices: Vec<_> = output
            .lines()
            .filter(|line| line.contains("epoll"))
            .collect();
        assert!(
            notices.len() == 1 && notices[0].contains("more CPU") && notices[0].contains(remedy),
            "{output}"
        );
    }
}

#[test]
fn a_router_that_demands_io_uring_does_not_start_without_it() {
    let folder = Folder::new(&with_io("io = 'io_uring'"), &[]);
    let refusal = SeccompAction::Errno(libc::EPERM as u32);
    let run = || finish(&mut folder.command("run"));
    let (code, output) = filtered(libc::SYS_io_uring_setup, refusal, run);
    assert!(
        code == 1
            && output.contains("seccomp profile")
            && output.contains("kernel.io_uring_disabled"),
        "{output}"
    );
}

#[test]
fn a_router_that_is_set_to_epoll_never_tries_a_ring() {
    let router = filtered(libc::SYS_io_uring_setup, SeccompAction::KillProcess, || {
        start("io = 'epoll'")
    });
    assert_eq!(drivers(&router), ["epoll"]);
    expect_service(&router);
    assert!(!router.process.output().contains("WARN"));
}

#[test]
fn a_sandbox_may_forbid_the_pinning_of_threads() {
    let refusal = SeccompAction::Errno(libc::EPERM as u32);
    expect_service(&filtered(libc::SYS_sched_setaffinity, refusal, || {
        start("")
    }));
}

#[test]
fn the_driver_changes_by_a_replacement_that_loses_nothing_and_not_by_a_reload() {
    let mut router = start("");
    let best = drivers(&router);
    let load = load(router.at("http"), router.at("dns"));

    router.folder.write("router.toml", with_io("io = 'epoll'"));
    let reply = router.admin("POST /reload");
    assert!(
        reply.status() != 200 && reply.body.contains("io"),
        "{}",
        reply.body
    );

    for io in ["epoll", "epoll", "auto", "epoll", "auto"] {
        router
            .folder
            .write("router.toml", with_io(&format!("io = '{io}'")));
        let successor = Process::start(router.folder.command("run").arg("--replace"));
        let mut old = std::mem::replace(&mut router.process, successor);
        assert_eq!(old.wait().code(), Some(0));
        match io {
            "auto" => assert_eq!(drivers(&router), best),
            _ => assert_eq!(drivers(&router), [io]),
        }
    }
    load.finish();
}

/// The kernel counts the rings of all of a user's processes together.
#[test]
#[ignore = "needs root, io_uring, setpriv and prlimit"]
fn a_replacement_works_in_8_mib_of_locked_memory_which_holds_the_rings_of_64_shards() {
    for (user, shards) in [(61_032, 32), (61_064, 64)] {
        let folder = Folder::new(
            &config(TWO_EDGES).replace("shards = 2", &format!("shards = {shards}")),
            &[],
        );
        std::fs::set_permissions(folder.path(""), PermissionsExt::from_mode(0o755)).unwrap();
        shell(&folder, &format!("cp {BINARY} router"));
        let command = |folder: &Folder| {
            let mut command = Command::new("prlimit");
            command
                .arg("--memlock=8388608")
                .args(["setpriv", "--clear-groups"])
                .args([format!("--reuid={user}"), format!("--regid={user}")])
                .args(["./router", "run", "--replace", "-c", "router.toml"])
                .current_dir(folder.path(""));
            command
        };
        let mut router = Router::start_by(command(&folder), folder);
        assert_eq!(drivers(&router), ["io_uring"]);

        let successor = Process::start(&mut command(&router.folder));
        let mut old = std::mem::replace(&mut router.process, successor);
        assert_eq!(old.wait().code(), Some(0));
        expect_service(&router);
        if shards == 32 {
            assert_eq!(drivers(&router), ["io_uring"]);
        } else if drivers(&router) != ["io_uring"] {
            router
                .process
                .wait_for("the shards of both processes count");
        }
    }
}

fn with_io(line: &str) -> String {
    format!("{line}\n{}", config(TWO_EDGES))
}

fn start(io_line: &str) -> Router {
    Router::start(&with_io(io_line), &[])
}

/// Runs `work` on a thread for which, and for whose children, `call` has this `action`.
fn filtered<T: Send>(call: i64, action: SeccompAction, work: impl FnOnce() -> T + Send) -> T {
    let rules = [(call, Vec::new())].into();
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(rules, SeccompAction::Allow, action, architecture).unwrap();
    let confined = || {
        seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(confined).join().unwrap())
}

/// Returns the drivers that `cdni_io_info` names.
fn drivers(router: &Router) -> Vec<String> {
    let metrics = router.admin("GET /metrics").body;
    metrics
        .lines()
        .filter_map(|line| {
            line.strip_prefix("cdni_io_info{driver=\"")?
                .strip_suffix("\"} 1")
        })
        .map(str::to_owned)
        .collect()
}

#[track_caller]
fn expect_service(router: &Router) {
    assert_eq!(
        router.get("cdn.example.com/", "::1"),
        "302 http://a.example.com/"
    );
    assert_eq!(router.dig("cdn.example.com A"), "NoError aa A 192.0.2.10");
}
