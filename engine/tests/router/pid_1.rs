//! The router as the first process of a container, whose end kills all the others there.

use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{BINARY, Folder, Router, TWO_EDGES, config, finish};

const EDGE: &str = "302 http://b.example.com/";

/// Runs `run --replace` in `folder`, as the first process of a PID namespace.
fn contained(folder: &Folder) -> Command {
    let mut command = Command::new("unshare");
    command.args(["--pid", "--fork", "--kill-child", BINARY]);
    command.args(["run", "--replace", "-c", "router.toml"]);
    command.current_dir(folder.path(""));
    command
}

/// Returns the ID by which we know the process that `unshare` has started.
fn inner_pid(router: &Router) -> i32 {
    let parent = router.process.id().to_string();
    let is_child = |pid: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{parent}\n"))
    };
    let entries = std::fs::read_dir("/proc").unwrap().flatten();
    let mut pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.find(is_child).unwrap()
}

fn replace_from_inside(router: &Router, folder: &Folder) -> (i32, String) {
    let mut command = Command::new("nsenter");
    command.args(["--pid", "--target", &inner_pid(router).to_string(), BINARY]);
    command.args(["run", "--replace", "-c"]);
    finish(command.arg(folder.path("router.toml")))
}

#[test]
#[ignore = "needs root"]
fn pid_1_is_replaced_only_from_outside_its_container() {
    let folder = Folder::new(&config(TWO_EDGES), &[]);
    let mut first = Router::start_by(contained(&folder), folder);
    kill_process(Pid::from_raw(inner_pid(&first)).unwrap(), Signal::USR2).unwrap();
    first
        .process
        .wait_for("SIGUSR2 is refused: the running router is PID 1");
    let (code, output) = replace_from_inside(&first, &first.folder);
    assert!(code == 1 && output.contains("is PID 1"), "{output}");
    assert_eq!(first.get("cdn.example.com/", "198.51.100.1"), EDGE);

    let mut second = Router::start_by(contained(&first.folder), Folder::new("", &[]));
    assert!(first.process.wait().success());
    // The second has inherited the socket at which successors call, so only it knows who it is.
    assert_eq!(replace_from_inside(&second, &first.folder).0, 1);
    second.process.wait_for("is PID 1");
    assert_eq!(first.get("cdn.example.com/", "198.51.100.1"), EDGE);
}
