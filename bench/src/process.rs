//! This module runs a process, and measures it and its children as `/proc` shows them.

use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// A process is ended when this handle is dropped.
pub struct Process(Child);

impl Process {
    pub fn start(command: &mut Command, log: &std::path::Path) -> anyhow::Result<Self> {
        let log = fs::File::create(log)?;
        Ok(Self(
            command
                .stdin(Stdio::null())
                .stdout(log.try_clone()?)
                .stderr(log)
                .spawn()?,
        ))
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }

    /// Returns the time that its threads and its children's have run, in the kernel too.
    pub fn cpu_time(&self) -> Duration {
        run_time(self.with_children().into_iter().flat_map(threads))
    }

    /// Returns the resident MiB of the process and its children. Pages that processes share count
    /// once (PSS).
    pub fn memory(&self) -> f64 {
        let kib = |id| {
            let summary = fs::read_to_string(format!("/proc/{id}/smaps_rollup")).ok()?;
            summary
                .lines()
                .find_map(|line| line.strip_prefix("Pss:"))?
                .split_whitespace()
                .next()?
                .parse::<f64>()
                .ok()
        };
        self.with_children()
            .into_iter()
            .filter_map(kib)
            .sum::<f64>()
            / 1024.0
    }

    /// Returns the most MiB that the process itself has had resident.
    pub fn peak_memory(&self) -> f64 {
        let status =
            fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap_or_default();
        let kib = status.lines().find_map(|line| {
            line.strip_prefix("VmHWM:")?
                .split_whitespace()
                .next()?
                .parse::<f64>()
                .ok()
        });
        kib.unwrap_or(f64::NAN) / 1024.0
    }

    pub fn descriptors(&self) -> usize {
        fs::read_dir(format!("/proc/{}/fd", self.0.id()))
            .into_iter()
            .flatten()
            .count()
    }

    pub fn signal(&self, signal: Signal) {
        let _ = kill_process(Pid::from_child(&self.0), signal);
    }

    fn with_children(&self) -> Vec<u32> {
        let parent_of = |id: u32| {
            fs::read_to_string(format!("/proc/{id}/stat"))
                .ok()?
                .rsplit_once(") ")?
                .1
                .split(' ')
                .nth(1)?
                .parse()
                .ok()
        };
        all_ids()
            .filter(|&id| id == self.0.id() || parent_of(id) == Some(self.0.id()))
            .collect()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if self.has_ended() {
            return;
        }
        // Killed at once, nginx would leave its worker behind.
        self.signal(Signal::TERM);
        let deadline = Instant::now() + Duration::from_secs(10);
        while !self.has_ended() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Returns the IDs of all processes.
pub fn all_ids() -> impl Iterator<Item = u32> {
    fs::read_dir("/proc")
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// Returns how long the threads with these folders in `/proc` have run.
pub fn run_time(threads: impl Iterator<Item = std::path::PathBuf>) -> Duration {
    let nanoseconds = |thread: std::path::PathBuf| {
        fs::read_to_string(thread.join("schedstat"))
            .ok()?
            .split(' ')
            .next()?
            .parse::<u64>()
            .ok()
    };
    Duration::from_nanos(threads.filter_map(nanoseconds).sum())
}

fn threads(process: u32) -> impl Iterator<Item = std::path::PathBuf> {
    fs::read_dir(format!("/proc/{process}/task"))
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
}

/// Runs `command` to its end. Returns what it printed, and the CPU-seconds that it took.
pub fn run(command: &mut Command) -> anyhow::Result<(String, f64)> {
    let children_ticks = || -> anyhow::Result<f64> {
        let stat = fs::read_to_string("/proc/self/stat")?;
        Ok(stat
            .rsplit(") ")
            .next()
            .unwrap_or_default()
            .split(' ')
            .skip(13)
            .take(2)
            .filter_map(|ticks| ticks.parse::<f64>().ok())
            .sum())
    };
    let before = children_ticks()?;
    let output = command.output()?;
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    anyhow::ensure!(
        output.status.success(),
        "{command:?} failed:\n{text}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok((
        text,
        (children_ticks()? - before) / rustix::param::clock_ticks_per_second() as f64,
    ))
}
