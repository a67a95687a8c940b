//! The order and the pace in which the addresses of a name are tried (RFC 8305).
//!
//! The shards and the control side have their own sockets, and both follow these rules.

use std::collections::VecDeque;
use std::fmt::Display;
use std::net::SocketAddr;
use std::time::Duration;

/// Remembers which addresses have failed, so that one call pays for a dead address and not all.
///
/// A failure does not expire. The address is tried again when those before it fail.
#[derive(Default)]
pub struct AddressOrder {
    /// The addresses that have not answered since they failed. The latest failure comes last.
    failed: VecDeque<SocketAddr>,
}

impl AddressOrder {
    pub const fn new() -> Self {
        Self {
            failed: VecDeque::new(),
        }
    }

    /// Returns `addresses` in the order in which to try them.
    pub fn sort(&self, addresses: &[SocketAddr]) -> Vec<SocketAddr> {
        let mut sorted = interleave(addresses);
        sorted.sort_by_cached_key(|address| self.failed.iter().position(|it| it == address));
        sorted
    }

    pub fn note_failure(&mut self, address: SocketAddr) {
        self.note_answer(address);
        if self.failed.len() == MAX_REMEMBERED {
            self.failed.pop_front();
        }
        self.failed.push_back(address);
    }

    pub fn note_answer(&mut self, address: SocketAddr) {
        self.failed.retain(|&failed| failed != address);
    }
}

/// Drops repeats, and lets the two families take turns, beginning with that of the first address
/// (RFC 8305 §4). A family that does not work then costs one attempt.
pub fn interleave(addresses: &[SocketAddr]) -> Vec<SocketAddr> {
    let mut first_family = VecDeque::new();
    let mut other_family = VecDeque::new();
    for address in addresses {
        let family = if address.is_ipv6() == addresses[0].is_ipv6() {
            &mut first_family
        } else {
            &mut other_family
        };
        if !family.contains(address) {
            family.push_back(*address);
        }
    }
    let mut mixed = Vec::new();
    while !first_family.is_empty() || !other_family.is_empty() {
        mixed.extend(first_family.pop_front());
        mixed.extend(other_family.pop_front());
    }
    mixed
}

/// Returns how long an attempt to connect goes on alone, before the next of `count` addresses is
/// tried beside it. A short `timeout` shortens that, so that the last address has time to answer.
pub fn attempt_delay(timeout: Duration, count: usize) -> Duration {
    let shares = count.saturating_add(2).try_into().unwrap_or(u32::MAX);
    (timeout / shares).clamp(SHORTEST_DELAY, LONGEST_DELAY)
}

/// Words the failures of a call that no address has answered.
pub fn describe_failures(failures: &[(SocketAddr, impl Display)]) -> String {
    match failures {
        [] => "its name has not been resolved".into(),
        [(_, error)] => format!("{error:#}"),
        _ => {
            let describe = |(address, error): &(_, _)| format!("{address}: {error:#}");
            let described: Vec<_> = failures.iter().map(describe).collect();
            described.join("; ")
        }
    }
}

/// RFC 8305 §5 allows no shorter delay, and recommends the longest.
const SHORTEST_DELAY: Duration = Duration::from_millis(10);
const LONGEST_DELAY: Duration = Duration::from_millis(250);
/// Addresses that have left their name are never cleared by an answer, so the oldest are dropped.
const MAX_REMEMBERED: usize = 256;

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(text: &str) -> Vec<SocketAddr> {
        let address = |word: &str| SocketAddr::new(word.parse().unwrap(), 80);
        text.split_whitespace().map(address).collect()
    }

    #[test]
    fn families_take_turns_and_the_latest_failure_comes_last() {
        let listed = addresses("::1 ::2 ::1 ::3 127.0.0.1");
        let mut order = AddressOrder::new();
        assert_eq!(order.sort(&listed), addresses("::1 127.0.0.1 ::2 ::3"));
        for failed in addresses("::1 127.0.0.1 ::1") {
            order.note_failure(failed);
        }
        assert_eq!(order.sort(&listed), addresses("::2 ::3 127.0.0.1 ::1"));
        order.note_answer(listed[0]);
        assert_eq!(order.sort(&listed), addresses("::1 ::2 ::3 127.0.0.1"));
        assert_eq!(order.sort(&[]), []);
    }

    #[test]
    fn every_address_gets_its_turn_within_the_timeout() {
        for (timeout, count, want) in [(200, 2, 50), (200, 8, 20), (30_000, 2, 250), (5, 2, 10)] {
            let delay = attempt_delay(Duration::from_millis(timeout), count);
            assert_eq!(delay.as_millis(), want, "{timeout} ms for {count}");
        }
    }
}
