//! A shell into which a test types commands, as a reader would.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::page::root;

const LONGEST_COMMAND: Duration = Duration::from_secs(90);
const FAILED: &str = "@@ failed:";
const DONE: &str = "@@ done";

/// The tests' own build of the router stands in for the one that `cargo` would make.
/// A command that keeps its terminal runs in the background, as it would in a second terminal.
const CARGO: &str = r#"
cargo() {
  case $* in
  'install --locked --path engine') grep -q '^name = "cdni-router"' "$CHECKOUT/engine/Cargo.toml" ;;
  'run --release -p cdni-router -- '*) cdni-router "${@:6}" >&2 & ;;
  test) grep -qx 'cargo test' "$CHECKOUT/.ci/run" ;;
  *) echo "This test has no stand-in for: cargo $*" >&2 && false ;;
  esac
}
"#;

/// A shell in a copy of the examples, on a network that has only loopback.
/// Whatever it has started ends when it is dropped.
pub struct Terminal {
    shell: Child,
    lines: Receiver<String>,
    folder: TempDir,
}

impl Terminal {
    pub fn open() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let programs = Path::new(env!("CARGO_BIN_EXE_cdni-router"))
            .parent()
            .unwrap();
        let path = format!("{}:{}", programs.display(), std::env::var("PATH").unwrap());
        let mut unshare = Command::new("unshare");
        if !rustix::process::geteuid().is_root() {
            unshare.arg("--map-root-user");
        }
        let mut shell = unshare
            .args(["--net", "--pid", "--fork", "--kill-child", "bash", "--norc"])
            .current_dir(folder.path())
            .env("PATH", path)
            .env("CHECKOUT", root())
            .env("TMPDIR", folder.path())
            .env("no_proxy", "*")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(folder.path().join("stderr")).unwrap())
            .spawn()
            .unwrap();
        let (sender, lines) = channel();
        let output = BufReader::new(shell.stdout.take().unwrap());
        std::thread::spawn(move || {
            let mut lines = output.lines().map_while(Result::ok);
            lines.try_for_each(|line| sender.send(line))
        });
        let mut terminal = Self {
            shell,
            lines,
            folder,
        };
        let set_up = format!("ip link set lo up\ncp -R \"$CHECKOUT/examples\" .\n{CARGO}");
        if let Err(cause) = terminal.run(&set_up) {
            panic!("{cause}\n{}", terminal.errors());
        }
        terminal
    }

    /// Types the commands, and returns their standard output, or the cause if one of them fails.
    ///
    /// A command may open another shell, which then reads the commands that follow.
    pub fn run(&mut self, commands: &str) -> Result<String, String> {
        let input = self.shell.stdin.as_mut().unwrap();
        let trap = format!("trap 'printf \"\\n{FAILED} %s\\n\" \"$BASH_COMMAND\"' ERR");
        writeln!(input, "{trap}\n{commands}\nprintf '\\n{DONE}\\n'")
            .map_err(|_| "the shell has ended")?;
        let deadline = Instant::now() + LONGEST_COMMAND;
        let mut output = String::new();
        loop {
            let time_left = deadline.saturating_duration_since(Instant::now());
            match self.lines.recv_timeout(time_left) {
                Ok(line) if line != DONE => output += &format!("{}\n", line.trim_end()),
                Ok(_) if output.contains(FAILED) => return Err(output),
                Ok(_) => return Ok(output),
                Err(cause) => return Err(format!("{output}{cause}")),
            }
        }
    }

    /// Returns all that has been written to standard error.
    pub fn errors(&self) -> String {
        let bytes = std::fs::read(self.folder.path().join("stderr")).unwrap();
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.shell.kill();
        let _ = self.shell.wait();
    }
}
