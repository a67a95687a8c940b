//! The epoll driver, for hosts without io_uring. It makes each system call itself when a socket is
//! ready, and reports the result as a ring would.

pub(super) mod driver;
mod poller;
mod sources;
mod streams;
