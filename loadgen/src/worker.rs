//! A worker is one thread of a run. It gives its requesters their events and their turns, and
//! reports what they count.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use cdni_io::{Handler, Net, Origin, Progress, StreamId, process};

use crate::requester::{ChannelId, Connection, Requester};
use crate::tally::{self, Histogram, Tally};

/// A sample is what a worker has seen in one interval. The worker sends one for each, then hangs
/// up.
pub struct Sample {
    pub interval: usize,
    /// There is one tally for each requester.
    pub tallies: Vec<Tally>,
    pub lateness: Histogram,
    pub cpu_time: Duration,
    /// For this long, the thread was too busy to keep up.
    pub saturated: Duration,
    /// A failure says why the run cannot go on.
    pub failure: Option<String>,
}

pub struct Worker {
    requesters: Vec<Requester>,
    /// This gives the channel of each UDP socket, by the socket's index.
    sockets: Vec<ChannelId>,
    samples: Sender<Sample>,
    stop: Arc<AtomicBool>,
    interval_length: Duration,
    interval: usize,
    last_tick: Option<Tick>,
    cpu_time: Duration,
    saturated: Duration,
    is_done: bool,
}

#[derive(Clone, Copy)]
struct Tick {
    time: Instant,
    /// The thread had used this much CPU time by then.
    cpu_time: Duration,
}

impl Worker {
    pub fn new(
        requesters: Vec<Requester>,
        sockets: Vec<ChannelId>,
        interval_length: Duration,
        samples: Sender<Sample>,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            requesters,
            sockets,
            samples,
            stop,
            interval_length,
            interval: 0,
            last_tick: None,
            cpu_time: Duration::ZERO,
            saturated: Duration::ZERO,
            is_done: false,
        }
    }

    /// Does the work that need not be done at every turn: timeouts, CPU accounting and samples.
    fn tick(&mut self, net: &mut Net<Connection>, now: Instant) {
        let times = self.requesters[0].times;
        let cpu_time = process::thread_time();
        match self.last_tick.replace(Tick {
            time: now,
            cpu_time,
        }) {
            None => {
                for requester in &mut self.requesters {
                    requester.connect(net);
                }
            }
            Some(last) if last.time >= times.measure_from => {
                let busy = cpu_time - last.cpu_time;
                let elapsed = now - last.time;
                self.cpu_time += busy;
                if busy > elapsed.mul_f64(0.9)
                    && self
                        .requesters
                        .iter()
                        .any(|requester| requester.is_backed_up(now))
                {
                    self.saturated += elapsed;
                }
            }
            Some(_) => {}
        }
        let stop = self.stop.load(Ordering::Relaxed);
        for requester in &mut self.requesters {
            if stop {
                requester.times.end = requester.times.end.min(now);
            }
            requester.expire(net, now);
        }

        let end = self.requesters[0].times.end;
        let finished = self
            .requesters
            .iter()
            .all(|requester| requester.is_done(now))
            || (stop && now > end + GRACE);
        let is_overdue = now > times.start + times.timeout + TICK || (finished && !stop);
        let failure = self
            .requesters
            .iter()
            .filter(|requester| !requester.has_answer)
            .find_map(|requester| {
                let name = requester.workload.name();
                match &requester.failure {
                    Some(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                        Some(format!(
                            "{name}: connection refused; is the server running, and on that port?"
                        ))
                    }
                    Some(error) if is_overdue => Some(format!("{name}: no answer: {error}")),
                    None if is_overdue && requester.has_lost => Some(format!(
                        "{name}: no answer within {:?}; does that port speak this protocol?",
                        times.timeout
                    )),
                    _ => None,
                }
            });
        // What arrives after the end belongs to the last interval.
        let interval_end = times.measure_from + self.interval_length * (self.interval as u32 + 1);
        self.is_done = finished || failure.is_some();
        if self.is_done || (now >= interval_end && interval_end < end) {
            self.report(failure);
        }
    }

    fn report(&mut self, failure: Option<String>) {
        let mut lateness = tally::histogram();
        for requester in &mut self.requesters {
            lateness += &requester.lateness;
            requester.lateness.reset();
        }
        let tallies = self
            .requesters
            .iter_mut()
            .map(|requester| std::mem::take(&mut requester.tally))
            .collect();
        let cpu_time = std::mem::take(&mut self.cpu_time);
        let saturated = std::mem::take(&mut self.saturated);
        // If nobody listens, the process is ending anyway.
        let _ = self.samples.send(Sample {
            interval: self.interval,
            tallies,
            lateness,
            cpu_time,
            saturated,
            failure,
        });
        self.interval += 1;
    }
}

impl Handler for Worker {
    type State = Connection;

    fn begin(&mut self, _now: Instant) {}

    fn accept(&mut self, _tag: usize, _peer: SocketAddr) -> Option<Connection> {
        None
    }

    fn read(
        &mut self,
        id: StreamId,
        connection: &mut Connection,
        input: &[u8],
        _output: &mut Vec<u8>,
    ) -> Progress {
        self.requesters[connection.requester].read(id, connection, input)
    }

    fn closed(&mut self, id: StreamId, connection: Connection, result: io::Result<()>) {
        self.requesters[connection.requester].closed(id, &connection, result);
    }

    fn datagram(&mut self, origin: &Origin, payload: &[u8], _output: &mut Vec<u8>) {
        let ChannelId { requester, channel } = self.sockets[origin.socket()];
        self.requesters[requester].read_dns(channel, payload);
    }

    fn datagram_error(&mut self, socket: usize, error: io::Error) {
        self.requesters[self.sockets[socket].requester].failure = Some(error);
    }

    fn turn(&mut self, net: &mut Net<Connection>) -> Option<Instant> {
        let now = Instant::now();
        if !self.is_done && self.last_tick.is_none_or(|last| now >= last.time + TICK) {
            self.tick(net, now);
        }
        if self.is_done {
            net.drain(now);
            return None;
        }
        let next_due = self
            .requesters
            .iter_mut()
            .filter_map(|requester| requester.send(net, now))
            .min();
        next_due
            .map(|due| due.checked_sub(SPIN).unwrap_or(due))
            .into_iter()
            .chain(self.last_tick.map(|last| last.time + TICK))
            .min()
    }
}

const TICK: Duration = Duration::from_millis(10);
/// The last stretch before a request is due is spent awake. A timer fires some tens of microseconds
/// late, and that would count as the server's latency.
const SPIN: Duration = Duration::from_micros(100);
/// After Ctrl-C, the requests in flight are waited for this long. The rest are not counted.
const GRACE: Duration = Duration::from_millis(250);
