//! Writing logs on threads of their own, so that a full disk or a blocked pipe holds nobody up.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use crate::base::lock::locked;

pub static EVENTS: Sink = Sink::new("events", 4096);
pub static ACCESS: Sink = Sink::new("access", 256);
pub static LATENCY: Sink = Sink::new("latency", 64);
pub static ALL: [&Sink; 3] = [&EVENTS, &ACCESS, &LATENCY];

/// One log's queue of lines, and the thread that writes them.
pub struct Sink {
    pub name: &'static str,
    /// How many lines could not be written.
    pub dropped: AtomicU64,
    /// How many writes the queue holds.
    capacity: usize,
    /// How many writes are queued or under way.
    waiting: AtomicU64,
    queue: OnceLock<SyncSender<Vec<u8>>>,
    /// The file to append to. `None` is standard error, and `-` is standard output.
    path: Mutex<Option<PathBuf>>,
    must_open: AtomicBool,
}

/// What a sink's thread keeps between writes.
#[derive(Default)]
struct Output {
    file: Option<Box<dyn Write>>,
    is_mid_line: bool,
}

impl Sink {
    const fn new(name: &'static str, capacity: usize) -> Self {
        Self {
            name,
            capacity,
            dropped: AtomicU64::new(0),
            waiting: AtomicU64::new(0),
            queue: OnceLock::new(),
            path: Mutex::new(None),
            must_open: AtomicBool::new(true),
        }
    }

    /// Has the next write open `path` afresh.
    pub fn open(&'static self, path: Option<PathBuf>) {
        *locked(&self.path) = path;
        self.must_open.store(true, Relaxed);
        // This starts the thread now. If a shard started it, it would share that shard's CPU.
        self.write(Vec::new());
    }

    /// Queues `lines` without blocking. If the queue is full, they are dropped and counted.
    pub fn write(&'static self, lines: Vec<u8>) {
        let queue = self.queue.get_or_init(|| {
            let (queue, inbox) = mpsc::sync_channel(self.capacity);
            // Without the thread, every line counts as dropped.
            let _ = std::thread::Builder::new()
                .name(format!("log-{}", self.name))
                .spawn(|| self.serve(inbox));
            queue
        });
        self.waiting.fetch_add(1, Relaxed);
        if let Err(TrySendError::Full(lines) | TrySendError::Disconnected(lines)) =
            queue.try_send(lines)
        {
            self.finish(&lines);
        }
    }

    fn serve(&self, inbox: Receiver<Vec<u8>>) {
        let mut output = Output::default();
        let mut was_failing = false;
        for lines in inbox {
            let mut unwritten = &lines[..];
            let result = self.append(&mut output, &mut unwritten);
            if let Err(error) = &result
                && !was_failing
            {
                tracing::warn!(
                    log = %self.name,
                    %error,
                    "cannot write; lines are dropped until that is mended"
                );
            }
            was_failing = result.is_err();
            self.finish(unwritten);
        }
    }

    /// Writes `lines`, and leaves in it what could not be written.
    fn append(&self, output: &mut Output, lines: &mut &[u8]) -> io::Result<()> {
        if self.must_open.swap(false, Relaxed) {
            output.file = None;
        }
        let file = match &mut output.file {
            Some(file) => file,
            None => output.file.insert(self.target()?),
        };
        // A line that was cut short must not swallow the next.
        if output.is_mid_line {
            file.write_all(b"\n")?;
            output.is_mid_line = false;
        }
        while !lines.is_empty() {
            let (written, rest) = lines.split_at(file.write(lines)?);
            output.is_mid_line = *written.last().ok_or(io::ErrorKind::WriteZero)? != b'\n';
            *lines = rest;
        }
        file.flush()
    }

    fn target(&self) -> io::Result<Box<dyn Write>> {
        let path = locked(&self.path).clone();
        Ok(match path {
            None => Box::new(io::stderr()),
            Some(path) if path.as_os_str() == "-" => Box::new(io::stdout()),
            Some(path) => Box::new(File::options().append(true).create(true).open(path)?),
        })
    }

    /// Ends one write, and counts its `unwritten` lines as dropped.
    fn finish(&self, unwritten: &[u8]) {
        self.dropped.fetch_add(
            memchr::memchr_iter(b'\n', unwritten).count() as u64,
            Relaxed,
        );
        self.waiting.fetch_sub(1, Relaxed);
    }
}

/// Gives the logs a moment to write what is waiting.
pub fn flush() {
    let deadline = Instant::now() + Duration::from_secs(1);
    while ALL.iter().any(|sink| sink.waiting.load(Relaxed) > 0) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
}
