//! This module tells on standard error how far a run has come. The tables go to standard output.

use std::fmt::Display;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

/// Steps are reported no more often than this, so that they neither flood a log nor cost CPU.
const QUIET_TIME: Duration = Duration::from_secs(10);

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static LAST_LINE: Mutex<Duration> = Mutex::new(Duration::ZERO);

/// Announces the part at `index`, of `count` in all.
pub fn begin(index: usize, count: usize, title: impl Display) {
    print(format_args!("{} of {count}: {title}", index + 1));
}

/// Says what the current part is doing, unless the last line is recent.
pub fn step(text: impl Display) {
    let last_line = *LAST_LINE.lock().expect("no holder panics");
    if START.elapsed() >= last_line + QUIET_TIME {
        print(format_args!("  {text}"));
    }
}

fn print(text: impl Display) {
    let elapsed = START.elapsed();
    *LAST_LINE.lock().expect("no holder panics") = elapsed;
    let seconds = elapsed.as_secs();
    eprintln!("[{}:{:02}] {text}", seconds / 60, seconds % 60);
}
