//! An HTTP client for all that is not on the viewers' path.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::Scheme;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::{Method, Response};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

use crate::base::url::Url;

/// One request, on a connection of its own.
pub struct Call<'a> {
    pub url: &'a Url,
    /// `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    /// `None` resolves the URL's host.
    pub address: Option<SocketAddr>,
    pub fields: Vec<(&'a str, String)>,
    /// With a body it is a POST.
    pub body: Option<Vec<u8>>,
    pub timeout: Duration,
    /// The longest body that is taken. With 0, none is read.
    pub limit: usize,
}

impl<'a> Call<'a> {
    pub fn get(url: &'a Url, timeout: Duration, limit: usize) -> Self {
        Self {
            url,
            tls: None,
            address: None,
            fields: Vec::new(),
            body: None,
            timeout,
            limit,
        }
    }

    /// The timeout is for the whole exchange.
    pub async fn send(self) -> anyhow::Result<Response<Bytes>> {
        let (timeout, limit) = (self.timeout, self.limit);
        within(timeout, async {
            let (head, body) = self.connect().await?.into_parts();
            if limit == 0 {
                return Ok(Response::from_parts(head, Bytes::new()));
            }
            let body = Limited::new(body, limit).collect().await;
            let body = body
                .map_err(|error| anyhow!("cannot read a body of at most {limit} bytes: {error}"))?;
            Ok(Response::from_parts(head, body.to_bytes()))
        })
        .await
    }

    /// Returns as soon as the head is there.
    pub async fn open(self) -> anyhow::Result<Response<Incoming>> {
        within(self.timeout, self.connect()).await
    }

    async fn connect(self) -> anyhow::Result<Response<Incoming>> {
        let addresses = match self.address {
            Some(address) => vec![address],
            None => resolve(self.url).await?,
        };
        let stream = TcpStream::connect(&addresses[..])
            .await
            .context("cannot connect")?;
        stream.set_nodelay(true)?;
        if self.url.scheme == Scheme::Http {
            return self.exchange(stream).await;
        }
        let connector = tokio_rustls::TlsConnector::from(
            self.tls.clone().unwrap_or_else(cdni_io::tls::system_client),
        );
        let stream = connector
            .connect(self.url.server_name()?, stream)
            .await
            .context("TLS")?;
        self.exchange(stream).await
    }

    async fn exchange(
        self,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    ) -> anyhow::Result<Response<Incoming>> {
        let request = hyper::Request::builder()
            .method(if self.body.is_some() {
                Method::POST
            } else {
                Method::GET
            })
            .uri(&self.url.target)
            .header("host", self.url.endpoint.authority());
        let request = if self.fields.iter().any(|(name, _)| *name == "user-agent") {
            request
        } else {
            let agent = concat!("cdni-router/", env!("CARGO_PKG_VERSION"));
            request.header("user-agent", agent)
        };
        let request = self.fields.iter().fold(request, |request, (name, value)| {
            request.header(*name, value)
        });
        let request = request.body(Full::new(Bytes::from(self.body.unwrap_or_default())))?;
        let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
            .title_case_headers(true)
            .handshake(TokioIo::new(stream))
            .await?;
        // It ends when the response, or the wait for it, is dropped.
        tokio::spawn(connection);
        Ok(sender.send_request(request).await?)
    }
}

pub async fn within<T>(
    timeout: Duration,
    work: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    tokio::time::timeout(timeout, work)
        .await
        .map_err(|_| anyhow!("no answer within {timeout:?}"))?
}

pub async fn resolve(url: &Url) -> anyhow::Result<Vec<SocketAddr>> {
    if let Some(addresses) = url.known_addresses() {
        return Ok(addresses);
    }
    let url = url.clone();
    tokio::task::spawn_blocking(move || url.resolve())
        .await?
        .context("cannot resolve the name")
}
