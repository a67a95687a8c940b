//! One try at a server, and whose failure it is if the try fails.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::Scheme;
use rustix::io::Errno;
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

use super::expectation::expect_reply;
use super::orca;
use super::subject::{Role, Subject};
use crate::base::dialing::interleave;
use crate::base::redirects::{Redirects, is_redirect};
use crate::base::url::Url;
use crate::config::ProbeProtocol;
use crate::control::outbound::client::{Call, resolve, within};

/// How a try has ended. One that has passed has the utilisation in its reply, if there was any.
pub type Outcome = Result<Option<f64>, Failure>;

/// Why a try has failed.
#[derive(Debug, Clone)]
pub enum Failure {
    /// A viewer would have failed too.
    Theirs(String),
    /// This host could not make the try, which says nothing about the server.
    Ours(String),
}

/// Returns the addresses at which to try `subject`.
pub async fn addresses(subject: &Subject) -> Result<Vec<IpAddr>, Failure> {
    if !subject.addresses.is_empty() {
        return Ok(subject.addresses.clone());
    }
    let timeout = subject.check.timeout.max(Duration::from_secs(1));
    let error = match within(timeout, resolve(&url(subject, Scheme::Http))).await {
        Ok(found) => {
            let mut found: Vec<_> = found.iter().map(|it| (it.ip(), 0).into()).collect();
            // Every round must choose the same ones, in whichever order the resolver lists them.
            found.sort_unstable();
            let chosen = interleave(&found).into_iter().take(MAX_RESOLVED);
            let mut found: Vec<_> = chosen.map(|address| address.ip()).collect();
            found.sort_unstable();
            return Ok(found);
        }
        Err(error) => error,
    };
    let message = format!("{error:#}");
    // A dCDN's name is often served by the very router that has died, so silence counts against it.
    let is_conclusive =
        subject.role != Role::Surrogate || NO_SUCH_NAME.iter().any(|text| message.contains(text));
    // Without descriptors, the system's resolver calls every name unknown.
    let has_resources = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).is_ok();
    if is_conclusive && has_resources && errno(&error).is_none() {
        Err(Failure::Theirs(message))
    } else {
        Err(Failure::Ours(message))
    }
}

/// Tries `subject` at one address.
pub async fn try_once(
    subject: &Subject,
    address: SocketAddr,
    tls: Option<Arc<ClientConfig>>,
) -> Outcome {
    let result = match subject.protocol {
        ProbeProtocol::Get(scheme) => get(subject, scheme, address, tls).await,
        ProbeProtocol::Tcp => {
            let connect = async { Ok(TcpStream::connect(address).await.map(|_| None)?) };
            within(subject.check.timeout, connect).await
        }
    };
    result.map_err(|error| {
        let message = format!("{error:#}");
        if errno(&error).is_some_and(|errno| is_local(errno, address)) {
            Failure::Ours(message)
        } else {
            Failure::Theirs(message)
        }
    })
}

async fn get(
    subject: &Subject,
    scheme: Scheme,
    address: SocketAddr,
    tls: Option<Arc<ClientConfig>>,
) -> anyhow::Result<Option<f64>> {
    let check = &subject.check;
    let mut url = url(subject, scheme);
    if let Some(host) = &check.options.host {
        url.endpoint = host.clone();
    }
    let mut fields = vec![("connection", "close".into())];
    for (name, value) in &check.options.headers {
        fields.push((name.as_str(), value.to_str()?.into()));
    }
    let mut call = Call {
        address: Some(address),
        tls,
        fields,
        redirects: Redirects::at_port(address.port()),
        ..Call::get(&url, check.timeout, 0)
    };
    let deadline = Instant::now() + check.timeout;
    loop {
        let response = timeout_at(deadline, call.open()).await;
        let response = response.map_err(|_| anyhow!("no answer within {:?}", check.timeout))?;
        let (head, body) = response?.into_parts();
        let Err(failure) = expect_reply(subject, head.status, body, deadline).await else {
            return Ok(orca::utilisation(&head.headers));
        };
        // A redirect that passes has shown that the server works, wherever it leads.
        if !is_redirect(head.status.as_u16()) {
            return Err(failure);
        }
        call.follow(&head)
            .map_err(|refusal| anyhow!("{failure:#}; {refusal}"))?;
    }
}

fn url(subject: &Subject, scheme: Scheme) -> Url {
    Url {
        scheme,
        endpoint: subject.host.clone(),
        target: subject.check.path.clone(),
    }
}

fn errno(error: &anyhow::Error) -> Option<Errno> {
    Errno::from_io_error(error.root_cause().downcast_ref()?)
}

/// Tells whether an error in reaching `address` has its cause on this host.
fn is_local(errno: Errno, address: SocketAddr) -> bool {
    match errno {
        Errno::MFILE | Errno::NFILE | Errno::NOBUFS | Errno::NOMEM | Errno::NOSPC => true,
        Errno::ADDRNOTAVAIL | Errno::ADDRINUSE | Errno::NETDOWN | Errno::PERM => true,
        Errno::AFNOSUPPORT | Errno::PROTONOSUPPORT => true,
        // A router on the way can send these too.
        Errno::NETUNREACH | Errno::HOSTUNREACH | Errno::ACCESS | Errno::INVAL => {
            !has_route(address)
        }
        _ => false,
    }
}

/// Asks the kernel for a route to `address`. Connecting a UDP socket sends nothing.
fn has_route(address: SocketAddr) -> bool {
    let any: IpAddr = match address {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    UdpSocket::bind((any, 0)).is_ok_and(|socket| socket.connect(address).is_ok())
}

const MAX_RESOLVED: usize = 16;

/// How glibc and musl word `EAI_NONAME` and `EAI_NODATA`. The standard library gives only the text.
const NO_SUCH_NAME: [&str; 4] = [
    "Name or service not known",
    "No address associated",
    "Name does not resolve",
    "Name has no usable address",
];
