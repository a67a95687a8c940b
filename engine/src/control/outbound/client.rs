//! An HTTP client for all that is not on the viewers' path.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use cdni_io::tls::rustls::ClientConfig;
use cdni_policy::Scheme;
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::header::{HeaderValue, LOCATION};
use hyper::http::response::Parts;
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;

use super::connect::{Connection, connect};
use crate::base::redirects::{RedirectError, Redirects, is_redirect};
use crate::base::url::Url;
use crate::base::version::Condition;

/// A request. It has a connection of its own, as has each redirect, so none outlasts an address.
pub struct Call<'a> {
    pub url: &'a Url,
    /// `None` trusts the system's authorities.
    pub tls: Option<Arc<ClientConfig>>,
    /// `None` resolves the URL's host.
    pub address: Option<SocketAddr>,
    pub fields: Vec<(&'a str, String)>,
    pub condition: Option<&'a Condition>,
    /// With a body it is a POST.
    pub body: Option<Vec<u8>>,
    pub timeout: Duration,
    /// The longest body that [`send`](Self::send) takes.
    pub limit: usize,
    pub redirects: Redirects,
}

impl<'a> Call<'a> {
    pub fn get(url: &'a Url, timeout: Duration, limit: usize) -> Self {
        Self {
            url,
            tls: None,
            address: None,
            fields: Vec::new(),
            condition: None,
            body: None,
            timeout,
            limit,
            redirects: Redirects::default(),
        }
    }

    /// Follows redirects, and returns the last response whole. The timeout is for all of that.
    pub async fn send(&mut self) -> anyhow::Result<Response<Bytes>> {
        let limit = self.limit;
        within(self.timeout, async {
            loop {
                let (head, body) = self.request().await?.into_parts();
                if is_redirect(head.status.as_u16()) {
                    self.follow(&head)
                        .with_context(|| format!("HTTP status {}", head.status))?;
                    continue;
                }
                let body = Limited::new(body, limit).collect().await.map_err(|error| {
                    let error = anyhow::Error::from_boxed(error);
                    anyhow!("cannot read a body of at most {limit} bytes: {error:#}")
                })?;
                return Ok(Response::from_parts(head, body.to_bytes()));
            }
        })
        .await
    }

    /// Makes one request, and returns as soon as the head is there, be it a redirect's.
    pub async fn open(&self) -> anyhow::Result<Response<Incoming>> {
        within(self.timeout, self.request()).await
    }

    /// Aims the next request at where the redirect with this `head` leads.
    pub fn follow(&mut self, head: &Parts) -> Result<(), RedirectError> {
        let location = head.headers.get(LOCATION).map(HeaderValue::as_bytes);
        self.redirects
            .follow(self.url, head.status.as_u16(), location)
    }

    /// Returns the URL to which redirects have led so far.
    pub fn current_url(&self) -> &Url {
        self.redirects.url(self.url)
    }

    /// Returns the condition, if it is about the current URL. A copy from one URL says nothing
    /// about the document at another.
    pub fn current_condition(&self) -> Option<&'a Condition> {
        self.condition.filter(|it| it.url == *self.current_url())
    }

    async fn request(&self) -> anyhow::Result<Response<Incoming>> {
        let request = self.build()?;
        let addresses = match self.address {
            Some(address) => vec![address],
            None => resolve(self.url).await?,
        };
        let tls = match self.url.scheme {
            Scheme::Http => None,
            Scheme::Https => {
                let config = self.tls.clone().unwrap_or_else(cdni_io::tls::system_client);
                Some((config, self.url.server_name()?))
            }
        };
        let Connection { transport, trial } = connect(&addresses, tls, self.timeout).await?;
        let (mut sender, connection) = hyper::client::conn::http1::Builder::new()
            .title_case_headers(true)
            .handshake(TokioIo::new(transport))
            .await?;
        // It ends when the response, or the wait for it, is dropped.
        tokio::spawn(connection);
        let response = sender.send_request(request).await?;
        trial.pass();
        Ok(response)
    }

    fn build(&self) -> anyhow::Result<Request<Full<Bytes>>> {
        let keeps_body = self.redirects.keeps_body();
        let body = self.body.clone().filter(|_| keeps_body);
        let method = match body {
            Some(_) => Method::POST,
            None => Method::GET,
        };
        let mut request = Request::builder()
            .method(method)
            .uri(&self.current_url().target)
            .header("host", self.url.endpoint.authority());
        if !self.fields.iter().any(|(name, _)| *name == "user-agent") {
            let agent = concat!("cdni-router/", env!("CARGO_PKG_VERSION"));
            request = request.header("user-agent", agent);
        }
        for (name, value) in &self.fields {
            if keeps_body || *name != "content-type" {
                request = request.header(*name, value);
            }
        }
        if let Some(condition) = self.current_condition() {
            request = request.header(condition.name, &condition.value);
        }
        Ok(request.body(Full::new(Bytes::from(body.unwrap_or_default())))?)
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
