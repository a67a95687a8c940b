//! UDP by AF_XDP, past the kernel's network stack.
//!
//! A BPF program on the [`Interface`] steers the datagrams for our addresses to a socket for each
//! receive queue. A shard reads each frame there, and writes the reply over it. All else goes on to
//! the kernel, as everything does while a queue has no shard. So the UDP sockets stay open.

mod addresses;
mod error;
#[doc(hidden)] // It is public for the fuzzer.
pub mod frame;
mod interface;
mod program;
pub(crate) mod queue;
mod ring;
mod socket;

pub use addresses::Listener;
pub use error::AttachError;
pub use interface::{Figures, Interface};
