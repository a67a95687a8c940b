//! The turns that a handler gets without any traffic.
//!
//! An idle shard gives a turn twice a second anyway. So each test asks for more turns than that
//! would bring before its deadline.

use std::time::{Duration, Instant};

use crate::support::{PATIENCE, Report, Server};

#[test]
fn every_wake_brings_a_turn() {
    let server = Server::start();
    let deadline = Instant::now() + PATIENCE;
    for turn in 0..TURNS {
        std::thread::sleep(UNTIL_PARKED);
        server.run(|_| ());
        assert!(Instant::now() < deadline, "only {turn} turns came");
    }
}

#[test]
fn a_turn_comes_when_the_handler_asked_for_it() {
    for interval in [Duration::from_millis(1), UNTIL_PARKED] {
        let mut server = Server::start();
        server.configure(move |settings| {
            settings.tick_interval = interval;
            settings.next_tick = Some(Instant::now());
        });
        let deadline = Instant::now() + PATIENCE;
        for turn in 0..TURNS {
            server.expect(Report::Tick);
            assert!(
                Instant::now() < deadline,
                "only {turn} turns came, at {interval:?}"
            );
        }
    }
}

const TURNS: u64 = 3 * PATIENCE.as_secs();
/// After this long without events, a shard has left its driver to sleep in its runner.
const UNTIL_PARKED: Duration = Duration::from_millis(25);
