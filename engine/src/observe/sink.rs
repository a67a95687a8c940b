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

pub struct Sink {
    pub name: &'static str,
    /// In lines.
    pub dropped: AtomicU64,
    /// How many writes may wait.
    room: usize,
    waiting: AtomicU64,
    queue: OnceLock<SyncSender<Vec<u8>>>,
    /// `None` is standard error, and `-` standard output.
    path: Mutex<Option<PathBuf>>,
    must_open: AtomicBool,
}

impl Sink {
    const fn new(name: &'static str, room: usize) -> Self {
        Self {
            name,
            room,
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
        // Now, so that a shard does not start the thread, on its own CPU.
        self.write(Vec::new());
    }

    /// It never blocks.
    pub fn write(&'static self, lines: Vec<u8>) {
        let queue = self.queue.get_or_init(|| {
            let (queue, inbox) = mpsc::sync_channel(self.room);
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
        let (mut file, mut is_failing, mut is_torn) = (None::<Box<dyn Write>>, false, false);
        for lines in inbox {
            let mut rest = &lines[..];
            let mut write = || {
                if self.must_open.swap(false, Relaxed) {
                    file = None;
                }
                let file = match &mut file {
                    Some(file) => file,
                    None => file.insert(self.target()?),
                };
                // A line that was cut short must not swallow the next.
                file.write_all(if is_torn { b"\n" } else { b"" })?;
                is_torn = false;
                while !rest.is_empty() {
                    let (written, left) = rest.split_at(file.write(rest)?);
                    (is_torn, rest) = (
                        *written.last().ok_or(io::ErrorKind::WriteZero)? != b'\n',
                        left,
                    );
                }
                file.flush()
            };
            let result = write();
            if let (Err(error), false) =
                (&result, std::mem::replace(&mut is_failing, result.is_err()))
            {
                tracing::warn!(log = %self.name, %error, "cannot write; lines are dropped until that is mended");
            }
            self.finish(rest);
        }
    }

    fn target(&self) -> io::Result<Box<dyn Write>> {
        let path = locked(&self.path).clone();
        Ok(match path {
            None => Box::new(io::stderr()),
            Some(path) if path.as_os_str() == "-" => Box::new(io::stdout()),
            Some(path) => Box::new(File::options().append(true).create(true).open(path)?),
        })
    }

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
