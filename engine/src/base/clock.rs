//! The wall clock.

/// `time`, within the years that dates can be written for.
pub fn wall_clock(time: std::time::SystemTime) -> std::time::SystemTime {
    time.clamp(
        std::time::UNIX_EPOCH,
        std::time::UNIX_EPOCH + std::time::Duration::from_secs(253_402_300_799),
    )
}
