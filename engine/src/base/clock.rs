//! The wall clock.

/// Clamps `time` to the years 1970 to 9999, for which a date can be written.
pub fn wall_clock(time: std::time::SystemTime) -> std::time::SystemTime {
    time.clamp(
        std::time::UNIX_EPOCH,
        std::time::UNIX_EPOCH + std::time::Duration::from_secs(253_402_300_799),
    )
}
