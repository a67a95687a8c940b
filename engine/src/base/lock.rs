//! Locking that outlives a panic.

/// Locks `mutex` even if it is poisoned. What a panic has left half-done under a lock is only ever
/// a figure or a cached copy.
pub fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(std::sync::PoisonError::into_inner)
}
