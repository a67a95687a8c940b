//! A small HTTP server on the control thread, for what is not on the viewers' path.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::Full;
use hyper::StatusCode;
use hyper::body::{Bytes, Incoming};
use hyper::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS,
};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;

use super::relay;

pub type Request = hyper::Request<Incoming>;
pub type Response = hyper::Response<Full<Bytes>>;

/// Serves `listener` in the background. To abort the task ends the accepting, and no connection.
///
/// `may_relay` tells whether a peer's PROXY header counts. If one does, each request of its
/// connection has a [`relay::Relayed`] among its extensions.
pub fn serve<R, F>(
    listener: std::net::TcpListener,
    may_relay: impl Fn(IpAddr) -> R + Send + 'static,
    answer: impl Fn(Request) -> F + Clone + Send + 'static,
) -> std::io::Result<JoinHandle<()>>
where
    R: Future<Output = bool> + Send + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let listener = TcpListener::from_std(listener)?;
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    Ok(tokio::spawn(async move {
        while let Ok(permit) = room.clone().acquire_owned().await {
            let Ok((stream, peer)) = listener.accept().await else {
                // Most likely out of descriptors, which trying again at once would not mend.
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let connection = serve_connection(stream, may_relay(peer.ip()), answer.clone());
            tokio::spawn(async move {
                let _ = tokio::time::timeout(LIFETIME, connection).await;
                drop(permit);
            });
        }
    }))
}

async fn serve_connection<F: Future<Output = Response> + Send + 'static>(
    stream: TcpStream,
    may_relay: impl Future<Output = bool>,
    answer: impl Fn(Request) -> F,
) -> anyhow::Result<()> {
    let header = relay::read_header(stream, may_relay);
    let (stream, relayed) = tokio::time::timeout(HEAD_TIME, header).await??;
    let service = hyper::service::service_fn(move |mut request: Request| {
        if let Some(relayed) = relayed {
            request.extensions_mut().insert(relayed);
        }
        // A task of its own, so that a client that hangs up cannot stop a reload halfway.
        tokio::spawn(answer(request))
    });
    let mut server = http1::Builder::new();
    server
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIME)
        .max_buf_size(16 << 10);
    let connection = server.serve_connection(TokioIo::new(stream), service);
    Ok(connection.await?)
}

pub fn text(status: StatusCode, body: impl Into<Bytes>) -> Response {
    typed(status, "text/plain; charset=utf-8", body)
}

pub fn typed(status: StatusCode, media_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let fields = [
        (CONTENT_TYPE, media_type),
        (
            CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'",
        ),
        (CACHE_CONTROL, "no-store"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    ];
    response
        .headers_mut()
        .extend(fields.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

const MAX_CONNECTIONS: usize = 64;
const HEAD_TIME: Duration = Duration::from_secs(5);
const LIFETIME: Duration = Duration::from_secs(300);
