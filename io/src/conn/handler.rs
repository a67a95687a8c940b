//! What connections need of the protocol that runs on them.

use std::io;
use std::sync::Arc;

use rustls::ServerConfig;

use crate::conn::id::StreamId;
use crate::conn::progress::Progress;
use crate::tls::session::Handshake;

/// The part of [`Handler`](crate::Handler) that connections call, where each method is described.
///
/// Every `Handler` implements this trait, so that this folder need not import the shard.
pub(crate) trait StreamHandler {
    type State;

    fn read(
        &mut self,
        id: StreamId,
        state: &mut Self::State,
        input: &[u8],
        output: &mut Vec<u8>,
    ) -> Progress;
    fn tls(&self, state: &Self::State) -> Option<Arc<ServerConfig>>;
    fn secured(&mut self, state: &mut Self::State, handshake: &Handshake<'_>);
    fn is_busy(&self, state: &Self::State) -> bool;
    fn held_bytes(&self, state: &Self::State) -> usize;
    fn discard(&mut self, state: &mut Self::State);
    fn part(&mut self, state: &mut Self::State, output: &mut Vec<u8>);
    fn closed(&mut self, id: StreamId, state: Self::State, result: io::Result<()>);
}
