//! Some sections disturb a server at regular times while it is under load.

use std::time::Duration;

use crate::progress;

/// Calls `act` once every `period` for as long as `work` takes. Returns the result of `work`, and
/// the number of calls.
pub(super) fn repeat_during<T: Send>(
    period: Duration,
    mut act: impl FnMut() -> anyhow::Result<()>,
    work: impl FnOnce() -> anyhow::Result<T> + Send,
) -> anyhow::Result<(T, u32)> {
    std::thread::scope(|scope| {
        let work = scope.spawn(work);
        let started = std::time::Instant::now();
        let mut done = 0;
        while !work.is_finished() {
            act()?;
            done += 1;
            progress::step(format_args!(
                "under load for {} s",
                started.elapsed().as_secs()
            ));
            std::thread::sleep((period * done).saturating_sub(started.elapsed()));
        }
        Ok((
            work.join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))?,
            done,
        ))
    })
}
