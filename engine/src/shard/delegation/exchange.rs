//! One call's request, and the connections on which it is under way.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use arrayvec::ArrayVec;
use cdni_io::StreamId;

use crate::base::dialing::describe_failures;
use crate::base::redirects::Redirects;
use crate::config::Remote;

/// A call's request, kept until its response comes so that it can be sent again.
pub struct Exchange {
    pub remote: Arc<Remote>,
    pub body: Vec<u8>,
    pub subject: String,
    pub redirects: Redirects,
    /// The connections that carry the request, oldest first. There are several only while
    /// addresses race. An RI request changes nothing, so it may arrive twice.
    pub attempts: ArrayVec<Attempt, MAX_ATTEMPTS>,
    /// The addresses at which a new connection has failed.
    pub failures: Vec<(SocketAddr, io::Error)>,
    /// When the next address is tried, unless a connection has been made by then.
    pub race_due: Option<Instant>,
    /// Whether a kept connection has failed the request. The other kept ones are older still.
    pub wants_new_connection: bool,
    /// Whether the request waits for a further connection.
    pub is_queued: bool,
}

/// The request on one connection.
pub struct Attempt {
    pub stream: StreamId,
    pub address: SocketAddr,
    pub since: Instant,
}

impl Exchange {
    pub fn new(remote: Arc<Remote>, body: Vec<u8>, subject: String) -> Self {
        Self {
            remote,
            body,
            subject,
            redirects: Redirects::default(),
            attempts: ArrayVec::new(),
            failures: Vec::new(),
            race_due: None,
            wants_new_connection: false,
            is_queued: false,
        }
    }

    pub fn write_request(&self, out: &mut Vec<u8>) {
        let target = &self.redirects.url(&self.remote.url).target;
        let body = self.redirects.keeps_body().then_some(&self.body[..]);
        self.remote.write_request(target, body, out);
    }

    /// Whether `address` has failed the request, or has it now.
    pub fn has_tried(&self, address: SocketAddr) -> bool {
        self.attempts.iter().any(|it| it.address == address)
            || self.failures.iter().any(|(failed, _)| *failed == address)
    }

    /// Ends the attempt on `stream`. Returns false if the request has given that up before.
    pub fn end_attempt(&mut self, stream: StreamId) -> bool {
        let index = self.attempts.iter().position(|it| it.stream == stream);
        index.map(|index| self.attempts.remove(index)).is_some()
    }

    /// Returns the error of a request that has no address left to try.
    pub fn failure(&self) -> io::Error {
        io::Error::other(describe_failures(&self.failures))
    }
}

/// A call holds at most so many connections. For a further address, the oldest is given up.
const MAX_ATTEMPTS: usize = 3;
