//! A bound on how often something that outsiders can cause is logged.

/// A count of the lines that were logged in the current second.
#[derive(Default)]
pub struct Throttle {
    second: u64,
    lines: u32,
}

impl Throttle {
    /// Whether another line may be logged in this second.
    pub fn allows(&mut self, second: u64) -> bool {
        if std::mem::replace(&mut self.second, second) != second {
            self.lines = 0;
        }
        self.lines = self.lines.saturating_add(1);
        self.lines <= LINES_A_SECOND
    }
}

const LINES_A_SECOND: u32 = 50;
