//! One thread of a run: it gives its lanes their events and their turns, and reports what they count.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::time::{Duration, Instant};

use cdni_io::{Handler, Net, Origin, Progress, StreamId, process};

use crate::lane::{Lane, Link};
use crate::tally::{self, Histogram, Tally};

/// What a worker has seen in one interval. It sends one for each, then hangs up.
pub struct Sample {
    pub interval: usize,
    /// For each lane.
    pub tallies: Vec<Tally>,
    pub lateness: Histogram,
    pub cpu_time: Duration,
    /// For how long the thread was too busy to keep up.
    pub saturated: Duration,
    /// Why the run cannot go on.
    pub failure: Option<String>,
}

pub struct Worker {
    lanes: Vec<Lane>,
    /// The lane and channel of each UDP socket.
    sockets: Vec<(usize, usize)>,
    samples: Sender<Sample>,
    stop: Arc<AtomicBool>,
    interval_length: Duration,
    interval: usize,
    /// When the last tick was, and the thread's CPU time then.
    ticked: Option<(Instant, Duration)>,
    cpu_time: Duration,
    saturated: Duration,
    is_done: bool,
}

impl Worker {
    pub fn new(
        lanes: Vec<Lane>,
        sockets: Vec<(usize, usize)>,
        interval_length: Duration,
        samples: Sender<Sample>,
        stop: Arc<AtomicBool>,
    ) -> Self {
        let (cpu_time, saturated) = Default::default();
        Self {
            lanes,
            sockets,
            samples,
            stop,
            interval_length,
            interval: 0,
            ticked: None,
            cpu_time,
            saturated,
            is_done: false,
        }
    }

    /// All that need not be done at every turn.
    fn tick(&mut self, net: &mut Net<Link>, now: Instant) {
        let times = self.lanes[0].times;
        let cpu_time = process::thread_time();
        match self.ticked.replace((now, cpu_time)) {
            None => self.lanes.iter_mut().for_each(|lane| lane.connect(net)),
            Some((then, before)) if then >= times.measure_from => {
                self.cpu_time += cpu_time - before;
                if cpu_time - before > (now - then).mul_f64(0.9)
                    && self.lanes.iter().any(|lane| lane.is_backed_up(now))
                {
                    self.saturated += now - then;
                }
            }
            Some(_) => {}
        }
        let stop = self.stop.load(Ordering::Relaxed);
        for lane in &mut self.lanes {
            if stop {
                lane.times.end = lane.times.end.min(now);
            }
            lane.expire(net, now);
        }

        let end = self.lanes[0].times.end;
        let finished =
            self.lanes.iter().all(|lane| lane.is_done(now)) || (stop && now > end + GRACE);
        let hopeless = now > times.start + times.timeout + TICK || (finished && !stop);
        let failure = self
            .lanes
            .iter()
            .filter(|lane| !lane.heard)
            .find_map(|lane| {
                let name = lane.workload.name();
                match &lane.failure {
                    Some(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                        Some(format!(
                            "{name}: connection refused; is the server running, and on that port?"
                        ))
                    }
                    Some(error) if hopeless => Some(format!("{name}: no answer: {error}")),
                    None if hopeless && lane.has_lost => Some(format!(
                        "{name}: no answer within {:?}; does that port speak this protocol?",
                        times.timeout
                    )),
                    _ => None,
                }
            });
        // What lands after the end belongs to the last interval.
        let interval_end = times.measure_from + self.interval_length * (self.interval as u32 + 1);
        self.is_done = finished || failure.is_some();
        if self.is_done || (now >= interval_end && interval_end < end) {
            self.report(failure);
        }
    }

    fn report(&mut self, failure: Option<String>) {
        let mut lateness = tally::histogram();
        for lane in &mut self.lanes {
            lateness += &lane.lateness;
            lane.lateness.reset();
        }
        let tallies = self
            .lanes
            .iter_mut()
            .map(|lane| std::mem::take(&mut lane.tally))
            .collect();
        let (cpu_time, saturated) = (
            std::mem::take(&mut self.cpu_time),
            std::mem::take(&mut self.saturated),
        );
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
    type State = Link;

    fn begin(&mut self, _now: Instant) {}

    fn accept(&mut self, _tag: usize, _peer: SocketAddr) -> Option<Link> {
        None
    }

    fn read(
        &mut self,
        id: StreamId,
        link: &mut Link,
        input: &[u8],
        _output: &mut Vec<u8>,
    ) -> Progress {
        self.lanes[link.lane].read(id, link, input)
    }

    fn closed(&mut self, id: StreamId, link: Link, result: io::Result<()>) {
        self.lanes[link.lane].closed(id, &link, result);
    }

    fn datagram(&mut self, origin: &Origin, payload: &[u8], _output: &mut Vec<u8>) {
        let (lane, channel) = self.sockets[origin.socket()];
        self.lanes[lane].read_dns(channel, payload);
    }

    fn datagram_error(&mut self, socket: usize, error: io::Error) {
        self.lanes[self.sockets[socket].0].failure = Some(error);
    }

    fn turn(&mut self, net: &mut Net<Link>) -> Option<Instant> {
        let now = Instant::now();
        if !self.is_done && self.ticked.is_none_or(|(then, _)| now >= then + TICK) {
            self.tick(net, now);
        }
        if self.is_done {
            net.drain(now);
            return None;
        }
        let next_due = self
            .lanes
            .iter_mut()
            .filter_map(|lane| lane.send(net, now))
            .min();
        next_due
            .map(|due| due.checked_sub(SPIN).unwrap_or(due))
            .into_iter()
            .chain(self.ticked.map(|(then, _)| then + TICK))
            .min()
    }
}

const TICK: Duration = Duration::from_millis(10);
/// The last stretch before a request is due is spent awake. A timer fires some tens of microseconds
/// late, and that would count as the server's latency.
const SPIN: Duration = Duration::from_micros(100);
/// After Ctrl-C, how long the requests in flight are waited for. The rest are not counted.
const GRACE: Duration = Duration::from_millis(250);
