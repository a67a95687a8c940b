//! The task that owns the state.

use std::time::Duration;

use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::Instant;

use super::owner::State;
use crate::control::compile::{Loaded, Reloader};
use crate::control::feeds::Change;
use crate::control::health::ProbeEvent;
use crate::control::load::Beat;

/// A message is a short piece of work that the owner does with the state.
pub type Message = Box<dyn FnOnce(&mut State) + Send>;

/// The channels on which the owner listens. Every sender of a message waits for its reply, and
/// every poll and probe pauses between its reports, so none of the channels grows without bound.
struct Inbox {
    messages: UnboundedReceiver<Message>,
    feed_changes: UnboundedReceiver<Change>,
    probe_events: UnboundedReceiver<ProbeEvent>,
    beats: UnboundedReceiver<Beat>,
}

/// Starts the owner, which runs until the returned sender and all its clones are dropped.
pub fn spawn(reloader: Reloader, loaded: Loaded) -> UnboundedSender<Message> {
    let (message_sender, messages) = mpsc::unbounded_channel();
    let (feed_sender, feed_changes) = mpsc::unbounded_channel();
    let (probe_sender, probe_events) = mpsc::unbounded_channel();
    let (beat_sender, beats) = mpsc::unbounded_channel();
    let state = State::new(reloader, loaded, feed_sender, probe_sender, beat_sender);
    let inbox = Inbox {
        messages,
        feed_changes,
        probe_events,
        beats,
    };
    tokio::spawn(run(state, inbox));
    message_sender
}

async fn run(mut state: State, mut inbox: Inbox) {
    // Upkeep is due at the first of these times if a change waits, and else at the second.
    let mut earliest = Instant::now();
    let mut latest = earliest + UPKEEP_PERIOD;
    loop {
        let has_change = state.has_pending_change();
        let due = if has_change { earliest } else { latest };
        tokio::select! {
            message = inbox.messages.recv() => match message {
                Some(message) => message(&mut state),
                None => return,
            },
            Some(change) = inbox.feed_changes.recv() => state.note(change),
            Some(event) = inbox.probe_events.recv() => state.record_probe(event),
            Some(beat) = inbox.beats.recv() => state.act_on_load(&beat),
            () = tokio::time::sleep_until(due) => {
                state.upkeep();
                if has_change {
                    earliest = Instant::now() + CHANGE_PAUSE;
                    // By then the shards have left the old snapshot, which can be freed.
                    latest = earliest;
                } else {
                    latest = Instant::now() + UPKEEP_PERIOD;
                }
            }
        }
    }
}

/// A document is marked stale at most this long after it has become so.
const UPKEEP_PERIOD: Duration = Duration::from_millis(500);
/// When a whole site fails, its surrogates are reported one by one. This pause gathers them.
const CHANGE_PAUSE: Duration = Duration::from_millis(10);
