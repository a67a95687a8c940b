//! This module tells on standard error how far a run has come. The tables go to standard output.

use std::fmt::Display;
use std::sync::{LazyLock, Mutex};
use std::time::{Duration, Instant};

/// [`step`] prints nothing for this long after a line, so that it neither floods a log nor costs CPU.
const QUIET_TIME: Duration = Duration::from_secs(10);

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static LAST_LINE: Mutex<Duration> = Mutex::new(Duration::ZERO);

/// Announces one part of the run: a section, or a trial of the fleet. The run has `count` parts.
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
