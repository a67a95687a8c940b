//! A shard, driven through `Handler` and `Net` over loopback sockets.
//!
//! No test knows which driver runs the shard, and every shard starts in `Server::start_on`. So
//! every driver can be held to the same tests.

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
