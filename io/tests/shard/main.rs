//! A shard, driven through `Handler` and `Net` over loopback sockets.
//!
//! No test knows which driver runs the shard. To hold epoll to these tests on a host that has
//! io_uring, run them through the example `without_io_uring`.

mod budget;
mod closing;
mod deadlines;
mod limits;
mod outgoing;
mod stopping;
mod support;
mod tcp;
mod tls;
mod turns;
mod udp;
