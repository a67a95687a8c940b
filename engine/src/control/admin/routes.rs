//! The admin listener's routes.

use std::net::IpAddr;

use hyper::header::{ALLOW, HeaderValue};
use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use super::query::{self, Query};
use super::{guard, page, surrogates};
use crate::control::compile::Cause;
use crate::control::measure::measure;
use crate::control::reload;
use crate::control::state::{Handle, Phase, State};
use crate::control::web::{self, Request, Response, text, typed};
use crate::observe::metrics;

/// Serves the admin routes in the background, and returns the task that accepts connections.
pub fn serve(
    listener: std::net::TcpListener,
    handle: Handle,
) -> std::io::Result<tokio::task::JoinHandle<()>> {
    let for_headers = handle.clone();
    web::serve(
        listener,
        move |peer| may_relay(for_headers.clone(), peer),
        move |request| answer(handle.clone(), request),
    )
}

async fn may_relay(handle: Handle, peer: IpAddr) -> bool {
    let snapshot = handle.call(|state| state.snapshot().clone()).await;
    snapshot.config.listen.admin_takes_proxy_header && snapshot.proxies.contains(peer)
}

async fn answer(handle: Handle, request: Request) -> Response {
    let path = request.uri().path();
    if !OPEN_PATHS.contains(&path)
        && let Some(refusal) = guard::refusal(&handle.config().await.listen, &request)
    {
        return refusal;
    }
    if let Some(refusal) = wrong_method(&request) {
        return refusal;
    }
    let query = query::parse(&request);
    match path {
        "/" => status_page(&handle, query).await,
        "/healthz" => text(StatusCode::OK, "ok\n"),
        "/readyz" => readiness(handle.phase().await),
        "/metrics" => prometheus(&handle).await,
        "/latency" => latency(&handle).await,
        "/latency.hlog" => handle.call(|state| latency_log(state)).await,
        "/explain" => explain(&handle, &query).await,
        "/reload" => reload(&handle).await,
        "/surrogates" => as_json(&handle.call(|state| surrogates::list(state)).await),
        "/drain" | "/restore" => {
            let name = query.get("surrogate").cloned().unwrap_or_default();
            let is_drained = path == "/drain";
            handle
                .call(move |state| surrogates::set_drained(state, &name, is_drained))
                .await
        }
        _ => text(
            StatusCode::NOT_FOUND,
            "not found; see the status page at /\n",
        ),
    }
}

/// Returns a 405 if the request's method is not one that its path takes.
fn wrong_method(request: &Request) -> Option<Response> {
    let is_action = ACTION_PATHS.contains(&request.uri().path());
    let allowed = match *request.method() {
        Method::POST if is_action => return None,
        Method::GET | Method::HEAD if !is_action => return None,
        _ if is_action => "POST",
        _ => "GET, HEAD",
    };
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, format!("use {allowed}\n"));
    let headers = response.headers_mut();
    headers.insert(ALLOW, HeaderValue::from_static(allowed));
    Some(response)
}

async fn status_page(handle: &Handle, query: Query) -> Response {
    handle.collect_figures().await;
    let page = handle.call(move |state| page::render(state, &query)).await;
    typed(StatusCode::OK, "text/html; charset=utf-8", page)
}

fn readiness(phase: Phase) -> Response {
    let status = match phase {
        Phase::Ready => StatusCode::OK,
        Phase::Starting | Phase::Draining => StatusCode::SERVICE_UNAVAILABLE,
    };
    text(status, format!("{}\n", phase.name()))
}

async fn prometheus(handle: &Handle) -> Response {
    handle.collect_figures().await;
    let tally = handle.call(|state| measure(state)).await;
    let mut body = String::new();
    // A String takes every write.
    let _ = metrics::write(&tally, &mut body);
    let media_type = "text/plain; version=0.0.4; charset=utf-8";
    typed(StatusCode::OK, media_type, body)
}

async fn latency(handle: &Handle) -> Response {
    handle.collect_figures().await;
    as_json(&handle.call(|state| state.figures().percentiles()).await)
}

fn latency_log(state: &State) -> Response {
    let samples = state.figures().samples.iter();
    let lines: String = samples.map(|sample| sample.lines.as_str()).collect();
    text(StatusCode::OK, lines)
}

async fn explain(handle: &Handle, query: &Query) -> Response {
    let snapshot = handle.call(|state| state.snapshot().clone()).await;
    match query::explain(&snapshot, query) {
        Ok(explanation) => as_json(&json!(explanation)),
        Err(error) => text(StatusCode::BAD_REQUEST, error + "\n"),
    }
}

async fn reload(handle: &Handle) -> Response {
    let phase = handle.phase().await;
    if phase != Phase::Ready {
        let body = format!("the router is {}\n", phase.name());
        return text(StatusCode::SERVICE_UNAVAILABLE, body);
    }
    match reload::reload(handle, Cause::Asked).await {
        Ok(warnings) => {
            let mut body = String::new();
            for warning in warnings {
                body += &format!("warning: {warning}\n");
            }
            text(StatusCode::OK, body + "reloaded\n")
        }
        Err(error) => text(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("{error}\nthe old configuration goes on\n"),
        ),
    }
}

fn as_json(value: &Value) -> Response {
    typed(StatusCode::OK, "application/json", format!("{value:#}\n"))
}

/// These paths need no token, because load balancers and scrapers ask for them.
const OPEN_PATHS: [&str; 3] = ["/healthz", "/readyz", "/metrics"];
/// These paths change something, so they take only POST.
const ACTION_PATHS: [&str; 3] = ["/reload", "/drain", "/restore"];
