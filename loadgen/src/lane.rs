//! One thread's part of one workload: its sockets, and the requests in flight on them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::http1::{Fields, Framed, Framer, Sizes};
use cdni_io::{Net, Origin, Progress, StreamId};
use rand::rngs::SmallRng;

use crate::protocol::{Protocol, Wrong, dns, expected_target, http};
use crate::schedule::Schedule;
use crate::tally::{self, Histogram, Tally};
use crate::workload::{Ask, Choice, Workload};

/// The times of a run, the same for all its lanes.
#[derive(Clone, Copy)]
pub struct Times {
    pub start: Instant,
    /// Requests that are due before this are the warm-up.
    pub measure_from: Instant,
    /// No request is due from this on.
    pub end: Instant,
    pub timeout: Duration,
}

/// What a connection knows of its place.
pub struct Link {
    pub lane: usize,
    channel: usize,
    framer: Framer,
}

pub struct Lane {
    pub workload: Arc<Workload>,
    pub tally: Tally,
    /// By how much requests were sent after they were due and had a socket.
    pub lateness: Histogram,
    /// Whether the server has ever answered.
    pub heard: bool,
    /// Whether a request has ever been lost, in the warm-up too.
    pub has_lost: bool,
    /// The last error of a socket.
    pub failure: Option<io::Error>,
    pub times: Times,
    index: usize,
    /// `None` sends whenever there is room.
    schedule: Option<Schedule>,
    random: SmallRng,
    depth: usize,
    channels: Vec<Channel>,
    /// The channels that may have room, and since when.
    ready: VecDeque<(usize, Instant)>,
    scratch: Vec<u8>,
    targets: String,
}

/// A UDP socket, or a place for one TCP connection after another.
#[derive(Default)]
struct Channel {
    udp: Option<Origin>,
    stream: Option<StreamId>,
    /// By DNS ID, from `first_id` on. An answered one leaves a gap until those before it are gone.
    window: VecDeque<Option<Flight>>,
    first_id: u16,
    in_flight: usize,
    is_listed: bool,
}

#[derive(Clone, Copy)]
struct Flight {
    due: Instant,
    choice: Choice,
}

impl Lane {
    /// There is a channel for each of `sockets`: its UDP socket, or `None` for TCP.
    pub fn new(
        index: usize,
        workload: Arc<Workload>,
        sockets: Vec<Option<Origin>>,
        schedule: Option<Schedule>,
        random: SmallRng,
        times: Times,
    ) -> Self {
        let depth = match workload.protocol {
            Protocol::Dns { depth, .. } if workload.keep_alive => depth.map_or(
                if schedule.is_some() { MAX_WINDOW } else { 32 },
                usize::from,
            ),
            _ => 1,
        };
        Self {
            ready: (0..sockets.len()).map(|at| (at, times.start)).collect(),
            channels: sockets
                .into_iter()
                .map(|udp| Channel {
                    udp,
                    is_listed: true,
                    ..Channel::default()
                })
                .collect(),
            tally: Tally::default(),
            lateness: tally::histogram(),
            heard: false,
            has_lost: false,
            failure: None,
            scratch: Vec::new(),
            targets: String::new(),
            workload,
            times,
            index,
            schedule,
            random,
            depth,
        }
    }

    /// Opens the connections that are to be kept, so that the first requests do not wait for them.
    pub fn connect(&mut self, net: &mut Net<Link>) {
        if self.workload.keep_alive && !self.workload.protocol.is_udp() {
            (0..self.channels.len()).for_each(|at| _ = self.stream(at, net));
        }
    }

    /// Sends what is due and has room. Returns when there will be more to send, if only time is lacking.
    pub fn send(&mut self, net: &mut Net<Link>, now: Instant) -> Option<Instant> {
        let mut burst = 0;
        // A turn is bounded, so that answers are read even when the schedule can never be met.
        for _ in 0..MAX_TURN {
            let &(at, free_since) = self.ready.front()?;
            let due = self
                .schedule
                .as_ref()
                .map_or(now.max(self.times.start), Schedule::next_due);
            if due > now || due >= self.times.end {
                if burst > 0 {
                    self.ready.rotate_left(1);
                }
                return (due < self.times.end).then_some(due);
            }
            if let Some(schedule) = &mut self.schedule {
                schedule.advance();
                if due >= self.times.measure_from {
                    tally::record(
                        &mut self.lateness,
                        now.saturating_duration_since(due.max(free_since)),
                        1,
                    );
                }
            }
            self.launch(at, due, net);
            burst += 1;
            // Requests that are due together share a socket, and so a system call.
            if !self.has_room(at) {
                self.ready.pop_front();
                (self.channels[at].is_listed, burst) = (false, 0);
            } else if burst == MAX_BURST {
                self.ready.rotate_left(1);
                burst = 0;
            }
        }
        Some(now)
    }

    /// Counts as lost what has waited too long, for an answer or for a socket.
    pub fn expire(&mut self, net: &mut Net<Link>, now: Instant) {
        let Times {
            measure_from,
            end,
            timeout,
            ..
        } = self.times;
        let Some(cutoff) = now.checked_sub(timeout) else {
            return;
        };
        for at in 0..self.channels.len() {
            while let Some(Some(flight)) = self.channels[at]
                .window
                .front()
                .filter(|it| it.is_some_and(|it| it.due < cutoff))
            {
                let due = flight.due;
                self.land(at, self.channels[at].first_id, now);
                self.lose(due, "no answer in time");
                // Its answer, should it still come, would be taken for the next request's.
                if self.depth == 1 {
                    self.channels[at]
                        .stream
                        .take()
                        .into_iter()
                        .for_each(|stream| net.close(stream));
                }
            }
        }
        if let Some(schedule) = &mut self.schedule {
            schedule.skip_to(cutoff.min(measure_from));
            if let count @ 1.. = schedule.skip_to(cutoff.min(end)) {
                self.tally
                    .lose(count, timeout, "no connection came free in time");
            }
        }
    }

    /// Whether requests that are due have waited long for room.
    pub fn is_backed_up(&self, now: Instant) -> bool {
        self.schedule
            .as_ref()
            .is_none_or(|schedule| schedule.next_due() + BACKED_UP < now.min(self.times.end))
    }

    pub fn is_done(&self, now: Instant) -> bool {
        now >= self.times.end
            && self
                .schedule
                .as_ref()
                .is_none_or(|schedule| schedule.next_due() >= self.times.end)
            && self.channels.iter().all(|channel| channel.in_flight == 0)
    }

    pub fn read(&mut self, id: StreamId, link: &mut Link, input: &[u8]) -> Progress {
        let at = link.channel;
        if self.channels[at].stream != Some(id) {
            return Progress::Last(input.len());
        }
        let (length, persists) = if let Protocol::Dns { .. } = self.workload.protocol {
            let Some((&length, rest)) = input.split_first_chunk() else {
                return Progress::Incomplete;
            };
            let Some(reply) = rest.get(..u16::from_be_bytes(length).into()) else {
                return Progress::Incomplete;
            };
            self.read_dns(at, reply);
            (2 + reply.len(), true)
        } else {
            let Some(read) = self.read_http(link, input) else {
                return Progress::Incomplete;
            };
            read
        };
        if persists && (self.workload.keep_alive || self.channels[at].in_flight > 0) {
            return Progress::Done(length);
        }
        self.channels[at].stream = None;
        Progress::Last(input.len())
    }

    pub fn read_dns(&mut self, at: usize, reply: &[u8]) {
        if let (Some(&id), &Protocol::Dns { kind, .. }) =
            (reply.first_chunk(), &self.workload.protocol)
        {
            self.judge(at, u16::from_be_bytes(id), |_, ask, _, targets| {
                dns::check(ask, kind, reply, targets)
            });
        }
    }

    pub fn closed(&mut self, id: StreamId, link: &Link, result: io::Result<()>) {
        if self.channels[link.channel]
            .stream
            .take_if(|stream| *stream == id)
            .is_some()
        {
            self.abandon(
                link.channel,
                result
                    .err()
                    .unwrap_or_else(|| io::Error::other("the server closed the connection")),
            );
        }
    }

    /// The length of the response, and whether the connection goes on; `None` if it is not all there.
    fn read_http(&mut self, link: &mut Link, input: &[u8]) -> Option<(usize, bool)> {
        let (at, id) = (link.channel, self.channels[link.channel].first_id);
        let mut fields = Fields::default();
        match link.framer.response(input, &mut fields, &SIZES) {
            Ok(Framed::Message(interim, length)) if interim.status < 200 => Some((length, true)),
            Ok(Framed::Message(response, length)) => {
                let was_asked = self.channels[at].in_flight > 0;
                self.judge(at, id, |protocol, ask, scratch, targets| match protocol {
                    Protocol::Ri(ri) => ri.check(ask, &response, scratch, targets),
                    _ => http::check(&response, targets),
                });
                Some((length, response.persists && was_asked))
            }
            Ok(_) => None,
            Err(error) => {
                self.judge(at, id, |_, _, _, _| Err(error.to_string().into()));
                Some((input.len(), false))
            }
        }
    }

    fn judge(
        &mut self,
        at: usize,
        id: u16,
        check: impl FnOnce(&Protocol, &Ask<'_>, &mut Vec<u8>, &mut String) -> Result<(), Wrong>,
    ) {
        let now = Instant::now();
        // Otherwise it is a repeat, or came after its request was counted as lost.
        let Some(Flight { due, choice }) = self.land(at, id, now) else {
            return;
        };
        self.heard = true;
        if due >= self.times.measure_from {
            let ask = self.workload.ask(choice);
            self.targets.clear();
            let checked = check(
                &self.workload.protocol,
                &ask,
                &mut self.scratch,
                &mut self.targets,
            );
            match checked.and_then(|()| expected_target(&ask, &self.targets)) {
                Ok(target) => self.tally.answered(now - due, Ok(target)),
                Err(reason) => self.tally.answered(now - due, Err(&reason)),
            }
        }
    }

    fn launch(&mut self, at: usize, due: Instant, net: &mut Net<Link>) {
        let stream = if self.workload.protocol.is_udp() {
            None
        } else {
            self.stream(at, net)
        };
        let (workload, channel) = (&*self.workload, &mut self.channels[at]);
        let choice = workload.draw(&mut self.random);
        let (ask, id) = (
            workload.ask(choice),
            channel.first_id.wrapping_add(channel.window.len() as u16),
        );
        let mut write = |out: &mut Vec<u8>| match &workload.protocol {
            Protocol::Http => http::write(&ask, workload.keep_alive, out),
            Protocol::Ri(ri) => ri.write(&ask, workload.keep_alive, &mut self.scratch, out),
            &Protocol::Dns {
                tcp: false, kind, ..
            } => dns::write(&ask, id, kind, out),
            &Protocol::Dns {
                tcp: true, kind, ..
            } => {
                self.scratch.clear();
                dns::write(&ask, id, kind, &mut self.scratch);
                out.extend(
                    (self.scratch.len() as u16)
                        .to_be_bytes()
                        .iter()
                        .chain(&self.scratch),
                );
            }
        };
        match (channel.udp, stream) {
            (Some(origin), _) => net.send_to(&origin, write),
            // If it is closing, the request is lost with it.
            (_, Some(stream)) => _ = net.write(stream, |_, out| write(out)),
            (None, None) => {
                let reason = self
                    .failure
                    .as_ref()
                    .map(io::Error::to_string)
                    .unwrap_or_default();
                return self.lose(due, &reason);
            }
        }
        channel.window.push_back(Some(Flight { due, choice }));
        channel.in_flight += 1;
    }

    fn stream(&mut self, at: usize, net: &mut Net<Link>) -> Option<StreamId> {
        if self.channels[at].stream.is_none() {
            let link = Link {
                lane: self.index,
                channel: at,
                framer: Framer::default(),
            };
            self.channels[at].stream = net
                .connect(self.workload.target, self.workload.tls.as_ref(), link)
                .map_err(|error| self.failure = Some(error))
                .ok();
        }
        self.channels[at].stream
    }

    /// Takes a request off its channel.
    fn land(&mut self, at: usize, id: u16, now: Instant) -> Option<Flight> {
        let channel = &mut self.channels[at];
        let flight = channel
            .window
            .get_mut(id.wrapping_sub(channel.first_id).into())?
            .take()?;
        channel.in_flight -= 1;
        while let Some(None) = channel.window.front() {
            channel.window.pop_front();
            channel.first_id = channel.first_id.wrapping_add(1);
        }
        if self.has_room(at) && !std::mem::replace(&mut self.channels[at].is_listed, true) {
            self.ready.push_back((at, now));
        }
        Some(flight)
    }

    fn abandon(&mut self, at: usize, cause: io::Error) {
        let now = Instant::now();
        while let Some(flight) = self.land(at, self.channels[at].first_id, now) {
            self.lose(flight.due, &cause.to_string());
        }
        self.failure = Some(cause);
    }

    fn lose(&mut self, due: Instant, reason: &str) {
        self.has_lost = true;
        if due >= self.times.measure_from {
            self.tally.lose(1, self.times.timeout, reason);
        }
    }

    fn has_room(&self, at: usize) -> bool {
        self.channels[at].in_flight < self.depth && self.channels[at].window.len() < MAX_WINDOW
    }
}

const SIZES: Sizes = Sizes {
    target: 0,
    head: 64 << 10,
    body: 1 << 20,
};
/// DNS has 16 bits for an ID.
const MAX_WINDOW: usize = 1 << 16;
const MAX_BURST: usize = 32;
const MAX_TURN: usize = 128;
const BACKED_UP: Duration = Duration::from_millis(5);
