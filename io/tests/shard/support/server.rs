//! A running shard, and a test's ways to steer and watch it.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Instant;

use cdni_io::tls::TlsClient;
use cdni_io::{Group, Limits, Losses, Net, Shard, Sockets, StreamId};

use super::client::{Client, PATIENCE};
use super::protocol::{Job, Protocol, Report, Settings, State};

/// A shard with one TCP listener and one UDP socket. It stops when it is dropped.
pub struct Server {
    pub address: SocketAddr,
    shard: Option<Shard>,
    jobs: Sender<Job>,
    reports: Receiver<Report>,
    /// The reports that have arrived, and that no test has asked for yet.
    unclaimed: Vec<Report>,
}

impl Server {
    /// Limits that no test reaches by being slow.
    pub fn generous_limits() -> Limits {
        Limits {
            idle: 10 * PATIENCE,
            transfer: 10 * PATIENCE,
            ..Limits::default()
        }
    }

    pub fn start() -> Self {
        Self::start_with(Self::generous_limits())
    }

    pub fn start_with(limits: Limits) -> Self {
        Self::start_on(Sockets::default(), limits)
    }

    /// Starts a shard that serves `sockets` beside its own.
    pub fn start_on(sockets: Sockets, limits: Limits) -> Self {
        // The index chooses the CPU, so this spreads the tests over them.
        static NEXT_INDEX: AtomicUsize = AtomicUsize::new(0);
        let index = NEXT_INDEX.fetch_add(1, Ordering::Relaxed);
        cdni_io::process::raise_limits();

        let group = Group::bind("127.0.0.1:0".parse().unwrap(), 1, true, false).unwrap();
        let mut shards = [sockets];
        group.deal(&mut shards, TAG).unwrap();
        let [sockets] = shards;

        let (job_sender, job_receiver) = mpsc::channel();
        let (report_sender, report_receiver) = mpsc::channel();
        let handler = move || Protocol {
            reports: report_sender,
            jobs: job_receiver,
            settings: Settings::default(),
            now: Instant::now(),
        };
        Self {
            address: group.address().unwrap(),
            shard: Some(Shard::start(index, sockets, limits, handler).unwrap()),
            jobs: job_sender,
            reports: report_receiver,
            unclaimed: Vec::new(),
        }
    }

    pub fn connect(&self) -> Client {
        Client::connect(self.address)
    }

    /// Has the handler open a connection, and write `request` to it in the same turn.
    pub fn dial(&self, peer: SocketAddr, tls: Option<TlsClient>, request: Vec<u8>) -> StreamId {
        let result = self.run(move |net| {
            let id = net.connect(peer, tls.as_ref(), State::outgoing())?;
            net.write(id, |_, output| output.extend_from_slice(&request));
            std::io::Result::Ok(id)
        });
        result.unwrap()
    }

    /// Leaves `job` for the handler's next turn, without waiting for it.
    pub fn queue(&self, job: impl FnOnce(&mut Net<State>) + Send + 'static) {
        self.submit(Box::new(|_, net| job(net)));
    }

    /// Runs `job` in a turn of the handler, and returns its result.
    pub fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Net<State>) -> T + Send + 'static,
    ) -> T {
        let (sender, result) = mpsc::channel();
        self.submit(Box::new(move |_, net| {
            let _ = sender.send(job(net));
        }));
        result
            .recv_timeout(PATIENCE)
            .expect("the handler gets a turn")
    }

    /// Changes the handler's settings, and returns once they hold.
    pub fn configure(&self, change: impl FnOnce(&mut Settings) + Send + 'static) {
        self.submit(Box::new(move |settings, _| change(settings)));
        self.run(|_| ());
    }

    /// Holds the shard still during `work`, so that it finds all that was sent meanwhile at once.
    pub fn while_paused<T>(&self, work: impl FnOnce() -> T) -> T {
        let (has_paused, paused) = mpsc::channel();
        let (_resume_on_drop, resumed) = mpsc::channel::<()>();
        self.submit(Box::new(move |_, _| {
            let _ = has_paused.send(());
            let _ = resumed.recv();
        }));
        paused
            .recv_timeout(PATIENCE)
            .expect("the handler gets a turn");
        work()
    }

    /// Gives the reply to a deferred line, and leaves the connection open.
    pub fn answer(&self, id: StreamId, reply: &'static str) {
        self.run(move |net| {
            net.answer(id, |_, output| {
                output.extend_from_slice(reply.as_bytes());
                false
            })
        });
    }

    /// Returns the losses since the last call.
    pub fn losses(&self) -> Losses {
        let (_, losses) = self.run(Net::take_stock);
        losses
    }

    /// Waits for the first report that `pick` takes.
    #[track_caller]
    pub fn wait_for<T>(&mut self, pick: impl Fn(&Report) -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        let mut index = 0;
        loop {
            if index == self.unclaimed.len() {
                match self.reports.recv_timeout(deadline - Instant::now()) {
                    Ok(report) => self.unclaimed.push(report),
                    Err(error) => panic!("{error}; the other reports are {:?}", self.unclaimed),
                }
            }
            if let Some(picked) = pick(&self.unclaimed[index]) {
                self.unclaimed.remove(index);
                return picked;
            }
            index += 1;
        }
    }

    /// Waits for a report, and fails if it does not come.
    #[track_caller]
    pub fn expect(&mut self, wanted: Report) {
        self.wait_for(|report| (*report == wanted).then_some(()));
    }

    /// Waits for the handler to defer a line, and returns the connection.
    #[track_caller]
    pub fn deferred(&mut self) -> StreamId {
        self.wait_for(|report| match report {
            Report::Deferred(id) => Some(*id),
            _ => None,
        })
    }

    /// Waits for the shard to end by itself.
    #[track_caller]
    pub fn expect_end(&mut self) {
        assert!(self.join(), "the shard is still running");
    }

    fn submit(&self, job: Job) {
        if let Some(shard) = &self.shard
            && self.jobs.send(job).is_ok()
        {
            shard.waker().wake();
        }
    }

    /// Joins the shard once it has dropped its handler. Returns false if it does not in time.
    fn join(&mut self) -> bool {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.reports.recv_timeout(deadline - Instant::now()) {
                Ok(report) => self.unclaimed.push(report),
                Err(RecvTimeoutError::Timeout) => return false,
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        if let Some(shard) = self.shard.take() {
            shard.join();
        }
        true
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.queue(|net| net.drain(Instant::now()));
        self.join();
    }
}

/// The tag of a server's listener.
pub const TAG: usize = 7;
