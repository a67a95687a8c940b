//! A requester is one thread's part of one workload: its sockets, and the requests in flight on
//! them.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use cdni_io::http1::{Fields, Framed, Framer, Sizes};
use cdni_io::{Net, Origin, Progress, StreamId};
use rand::rngs::SmallRng;

use crate::protocol::{Protocol, WrongAnswer, dns, expected_target, http};
use crate::schedule::Schedule;
use crate::tally::{self, Histogram, Tally};
use crate::workload::{Request, RequestIndices, Workload};

/// These times bound a run. All of its requesters start with the same ones.
#[derive(Clone, Copy)]
pub struct RunTimes {
    pub start: Instant,
    /// Requests that are due before this are the warm-up.
    pub measure_from: Instant,
    /// No request falls due at or after this time.
    pub end: Instant,
    pub timeout: Duration,
}

/// A connection carries this state, which leads its events to their requester and channel.
pub struct Connection {
    pub requester: usize,
    channel: usize,
    framer: Framer,
}

/// A channel is found by the index of its requester in the worker, and by its own index in that
/// requester.
#[derive(Clone, Copy)]
pub struct ChannelId {
    pub requester: usize,
    pub channel: usize,
}

pub struct Requester {
    pub workload: Arc<Workload>,
    pub tally: Tally,
    /// This histogram records how long requests waited to be sent once they were due and had a
    /// socket.
    pub lateness: Histogram,
    /// This is set once the server has answered a request.
    pub has_answer: bool,
    /// This is set once a request that had a channel has been lost, in the warm-up too.
    pub has_lost: bool,
    /// This is the last error of any of the sockets.
    pub failure: Option<io::Error>,
    pub times: RunTimes,
    index: usize,
    /// Without a schedule, a request is sent whenever a channel has room.
    schedule: Option<Schedule>,
    random: SmallRng,
    depth: usize,
    channels: Vec<Channel>,
    /// These channels may have room for a request. They are used in turn.
    ready: VecDeque<ReadyChannel>,
    scratch: Vec<u8>,
    targets: String,
}

/// A channel is a UDP socket, or a place for one TCP connection after another.
#[derive(Default)]
struct Channel {
    udp: Option<Origin>,
    stream: Option<StreamId>,
    /// The window holds requests by DNS ID, from `first_id` on. An answered one leaves a gap until
    /// those before it are gone.
    window: VecDeque<Option<SentRequest>>,
    first_id: u16,
    in_flight: usize,
    is_ready: bool,
}

#[derive(Clone, Copy)]
struct ReadyChannel {
    index: usize,
    free_since: Instant,
}

struct ReadResponse {
    length: usize,
    keeps_connection: bool,
}

#[derive(Clone, Copy)]
struct SentRequest {
    due: Instant,
    indices: RequestIndices,
}

impl Requester {
    /// Makes a channel for each of `sockets`, which holds its UDP socket, or `None` for TCP.
    pub fn new(
        index: usize,
        workload: Arc<Workload>,
        sockets: Vec<Option<Origin>>,
        schedule: Option<Schedule>,
        random: SmallRng,
        times: RunTimes,
    ) -> Self {
        let depth = match workload.protocol {
            Protocol::Dns { depth, .. } if workload.keep_alive => depth.map_or(
                if schedule.is_some() { MAX_WINDOW } else { 32 },
                usize::from,
            ),
            _ => 1,
        };
        Self {
            ready: (0..sockets.len())
                .map(|index| ReadyChannel {
                    index,
                    free_since: times.start,
                })
                .collect(),
            channels: sockets
                .into_iter()
                .map(|udp| Channel {
                    udp,
                    is_ready: true,
                    ..Channel::default()
                })
                .collect(),
            tally: Tally::default(),
            lateness: tally::histogram(),
            has_answer: false,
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
    pub fn connect(&mut self, net: &mut Net<Connection>) {
        if self.workload.keep_alive && !self.workload.protocol.is_udp() {
            for at in 0..self.channels.len() {
                self.ensure_connected(at, net);
            }
        }
    }

    /// Sends what is due and has room. Returns when there will be more to send, if only time is
    /// lacking.
    pub fn send(&mut self, net: &mut Net<Connection>, now: Instant) -> Option<Instant> {
        let mut burst = 0;
        // A turn is bounded, so that answers are read even when the schedule can never be met.
        for _ in 0..MAX_TURN {
            let &ReadyChannel {
                index: at,
                free_since,
            } = self.ready.front()?;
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
            self.send_request(at, due, net);
            burst += 1;
            // Requests that are due together share a socket, and so a system call.
            if !self.has_room(at) {
                self.ready.pop_front();
                self.channels[at].is_ready = false;
                burst = 0;
            } else if burst == MAX_BURST {
                self.ready.rotate_left(1);
                burst = 0;
            }
        }
        Some(now)
    }

    /// Counts as lost what has waited too long, for an answer or for a socket.
    pub fn expire(&mut self, net: &mut Net<Connection>, now: Instant) {
        let RunTimes {
            measure_from,
            end,
            timeout,
            ..
        } = self.times;
        let Some(cutoff) = now.checked_sub(timeout) else {
            return;
        };
        for at in 0..self.channels.len() {
            while let Some(Some(sent)) = self.channels[at]
                .window
                .front()
                .filter(|it| it.is_some_and(|it| it.due < cutoff))
            {
                let due = sent.due;
                self.take_request(at, self.channels[at].first_id, now);
                self.lose(due, "no answer in time");
                // Its answer, should it still come, would be taken for the next request's.
                if self.depth == 1
                    && let Some(stream) = self.channels[at].stream.take()
                {
                    net.close(stream);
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

    /// Tells whether requests that are due have waited long for room. Without a schedule, they
    /// always have.
    pub fn is_backed_up(&self, now: Instant) -> bool {
        self.schedule
            .as_ref()
            .is_none_or(|schedule| schedule.next_due() + BACKLOG_AGE < now.min(self.times.end))
    }

    pub fn is_done(&self, now: Instant) -> bool {
        now >= self.times.end
            && self
                .schedule
                .as_ref()
                .is_none_or(|schedule| schedule.next_due() >= self.times.end)
            && self.channels.iter().all(|channel| channel.in_flight == 0)
    }

    pub fn read(&mut self, id: StreamId, connection: &mut Connection, input: &[u8]) -> Progress {
        let at = connection.channel;
        if self.channels[at].stream != Some(id) {
            return Progress::Last(input.len());
        }
        let ReadResponse {
            length,
            keeps_connection,
        } = if let Protocol::Dns { .. } = self.workload.protocol {
            let Some((&length, rest)) = input.split_first_chunk() else {
                return Progress::Incomplete;
            };
            let Some(reply) = rest.get(..u16::from_be_bytes(length).into()) else {
                return Progress::Incomplete;
            };
            self.read_dns(at, reply);
            ReadResponse {
                length: 2 + reply.len(),
                keeps_connection: true,
            }
        } else {
            let Some(read) = self.read_http(connection, input) else {
                return Progress::Incomplete;
            };
            read
        };
        if keeps_connection && (self.workload.keep_alive || self.channels[at].in_flight > 0) {
            return Progress::Done(length);
        }
        self.channels[at].stream = None;
        Progress::Last(input.len())
    }

    pub fn read_dns(&mut self, at: usize, reply: &[u8]) {
        if let (Some(&id), &Protocol::Dns { kind, .. }) =
            (reply.first_chunk(), &self.workload.protocol)
        {
            self.check_answer(at, u16::from_be_bytes(id), |_, request, _, targets| {
                dns::check(request, kind, reply, targets)
            });
        }
    }

    pub fn closed(&mut self, id: StreamId, connection: &Connection, result: io::Result<()>) {
        if self.channels[connection.channel]
            .stream
            .take_if(|stream| *stream == id)
            .is_some()
        {
            self.lose_all(
                connection.channel,
                result
                    .err()
                    .unwrap_or_else(|| io::Error::other("the server closed the connection")),
            );
        }
    }

    /// Reads and checks one HTTP response. Returns `None` if it is not all there.
    fn read_http(&mut self, connection: &mut Connection, input: &[u8]) -> Option<ReadResponse> {
        let at = connection.channel;
        let id = self.channels[connection.channel].first_id;
        let mut fields = Fields::default();
        match connection.framer.response(input, &mut fields, &SIZES) {
            Ok(Framed::Message(interim, length)) if interim.status < 200 => Some(ReadResponse {
                length,
                keeps_connection: true,
            }),
            Ok(Framed::Message(response, length)) => {
                let was_asked = self.channels[at].in_flight > 0;
                self.check_answer(
                    at,
                    id,
                    |protocol, request, scratch, targets| match protocol {
                        Protocol::Ri(ri) => ri.check(request, &response, scratch, targets),
                        _ => http::check(&response, targets),
                    },
                );
                Some(ReadResponse {
                    length,
                    keeps_connection: response.persists && was_asked,
                })
            }
            Ok(_) => None,
            Err(error) => {
                self.check_answer(at, id, |_, _, _, _| Err(error.to_string().into()));
                Some(ReadResponse {
                    length: input.len(),
                    keeps_connection: false,
                })
            }
        }
    }

    fn check_answer(
        &mut self,
        at: usize,
        id: u16,
        check: impl FnOnce(
            &Protocol,
            &Request<'_>,
            &mut Vec<u8>,
            &mut String,
        ) -> Result<(), WrongAnswer>,
    ) {
        let now = Instant::now();
        // An answer without a request is a repeat, or came after its request was counted as lost.
        let Some(SentRequest { due, indices }) = self.take_request(at, id, now) else {
            return;
        };
        self.has_answer = true;
        if due >= self.times.measure_from {
            let request = self.workload.request(indices);
            self.targets.clear();
            let checked = check(
                &self.workload.protocol,
                &request,
                &mut self.scratch,
                &mut self.targets,
            );
            match checked.and_then(|()| expected_target(&request, &self.targets)) {
                Ok(target) => self.tally.answered(now - due, Ok(target)),
                Err(reason) => self.tally.answered(now - due, Err(&reason)),
            }
        }
    }

    fn send_request(&mut self, at: usize, due: Instant, net: &mut Net<Connection>) {
        let stream = if self.workload.protocol.is_udp() {
            None
        } else {
            self.ensure_connected(at, net)
        };
        let workload = &*self.workload;
        let channel = &mut self.channels[at];
        let indices = workload.draw(&mut self.random);
        let request = workload.request(indices);
        let id = channel.first_id.wrapping_add(channel.window.len() as u16);
        let mut write = |out: &mut Vec<u8>| match &workload.protocol {
            Protocol::Http => http::write(&request, workload.keep_alive, out),
            Protocol::Ri(ri) => ri.write(&request, workload.keep_alive, &mut self.scratch, out),
            &Protocol::Dns {
                tcp: false, kind, ..
            } => dns::write(&request, id, kind, out),
            &Protocol::Dns {
                tcp: true, kind, ..
            } => {
                self.scratch.clear();
                dns::write(&request, id, kind, &mut self.scratch);
                out.extend_from_slice(&(self.scratch.len() as u16).to_be_bytes());
                out.extend_from_slice(&self.scratch);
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
        channel.window.push_back(Some(SentRequest { due, indices }));
        channel.in_flight += 1;
    }

    fn ensure_connected(&mut self, at: usize, net: &mut Net<Connection>) -> Option<StreamId> {
        if self.channels[at].stream.is_none() {
            let connection = Connection {
                requester: self.index,
                channel: at,
                framer: Framer::default(),
            };
            self.channels[at].stream = net
                .connect(self.workload.target, self.workload.tls.as_ref(), connection)
                .map_err(|error| self.failure = Some(error))
                .ok();
        }
        self.channels[at].stream
    }

    /// Takes a request off its channel.
    fn take_request(&mut self, at: usize, id: u16, now: Instant) -> Option<SentRequest> {
        let channel = &mut self.channels[at];
        let sent = channel
            .window
            .get_mut(id.wrapping_sub(channel.first_id).into())?
            .take()?;
        channel.in_flight -= 1;
        while let Some(None) = channel.window.front() {
            channel.window.pop_front();
            channel.first_id = channel.first_id.wrapping_add(1);
        }
        if self.has_room(at) && !std::mem::replace(&mut self.channels[at].is_ready, true) {
            self.ready.push_back(ReadyChannel {
                index: at,
                free_since: now,
            });
        }
        Some(sent)
    }

    fn lose_all(&mut self, at: usize, cause: io::Error) {
        let now = Instant::now();
        while let Some(sent) = self.take_request(at, self.channels[at].first_id, now) {
            self.lose(sent.due, &cause.to_string());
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
/// The window can be no larger, because a DNS ID has 16 bits.
const MAX_WINDOW: usize = 1 << 16;
const MAX_BURST: usize = 32;
const MAX_TURN: usize = 128;
const BACKLOG_AGE: Duration = Duration::from_millis(5);
