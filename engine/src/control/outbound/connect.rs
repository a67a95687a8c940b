//! Opening a connection to whichever of a host's addresses answers first (RFC 8305).

use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::Duration;

use anyhow::{Context, anyhow};
use cdni_io::tls::TlsClient;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::task::JoinSet;

use crate::base::dialing::{AddressOrder, attempt_delay, describe_failures};
use crate::base::lock::locked;

/// A connection, with or without TLS.
pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Transport for T {}

pub struct Connection {
    pub transport: Box<dyn Transport>,
    pub trial: Trial,
}

/// The use of one address. Unless it is [passed](Self::pass), the address counts as failed, be it
/// by an error, a lost race or the caller's deadline.
pub struct Trial {
    /// A host's only address is not judged, since there is no order to learn.
    address: Option<SocketAddr>,
}

impl Trial {
    pub fn pass(mut self) {
        if let Some(address) = self.address.take() {
            locked(&ORDER).note_answer(address);
        }
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        if let Some(address) = self.address {
            locked(&ORDER).note_failure(address);
        }
    }
}

/// Connects to one of `addresses`. The caller enforces `timeout`, which only sets the pace here.
pub async fn connect(
    addresses: &[SocketAddr],
    tls: Option<TlsClient>,
    timeout: Duration,
) -> anyhow::Result<Connection> {
    if let &[address] = addresses {
        return Ok(Connection {
            transport: open(address, tls).await?,
            trial: Trial { address: None },
        });
    }
    let delay = attempt_delay(timeout, addresses.len());
    let mut untried = locked(&ORDER).sort(addresses).into_iter();
    let mut attempts = JoinSet::new();
    // The trials stay here, so that the losers are known before the next call begins.
    let mut trials = Vec::new();
    let mut failures = Vec::new();
    loop {
        if let Some(address) = untried.next() {
            let tls = tls.clone();
            attempts.spawn(async move { (address, open(address, tls).await) });
            trials.push(Trial {
                address: Some(address),
            });
        }
        let Ok(ended) = tokio::time::timeout(delay, attempts.join_next()).await else {
            continue;
        };
        match ended.ok_or_else(|| anyhow!(describe_failures(&failures)))?? {
            (address, Ok(transport)) => {
                let trial = trials.into_iter().find(|it| it.address == Some(address));
                let trial = trial.context("the address was never tried")?;
                return Ok(Connection { transport, trial });
            }
            (address, Err(error)) => failures.push((address, error)),
        }
    }
}

async fn open(address: SocketAddr, tls: Option<TlsClient>) -> anyhow::Result<Box<dyn Transport>> {
    let stream = TcpStream::connect(address)
        .await
        .context("cannot connect")?;
    stream.set_nodelay(true)?;
    let Some((config, name)) = tls else {
        return Ok(Box::new(stream));
    };
    let connector = tokio_rustls::TlsConnector::from(config);
    let stream = connector.connect(name, stream).await.context("TLS")?;
    Ok(Box::new(stream))
}

/// All calls share one order, so that thousands of Links do not each wait for a dead address.
static ORDER: Mutex<AddressOrder> = Mutex::new(AddressOrder::new());
