//! The admin listener's routes.

use std::collections::HashMap;
use std::sync::Arc;

use hyper::header::{ALLOW, HeaderValue};
use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use super::{guard, page};
use crate::base::lock::locked;
use crate::control::explain::{Explanation, Viewer};
use crate::control::reload::{Cause, reload};
use crate::control::web::{self, Request, Response, text, typed};
use crate::control::{Phase, State};
use crate::observe::metrics;

pub type Query = HashMap<String, String>;

pub fn serve(
    listener: std::net::TcpListener,
    state: Arc<State>,
) -> std::io::Result<tokio::task::JoinHandle<()>> {
    web::serve(listener, move |request| answer(state.clone(), request))
}

async fn answer(state: Arc<State>, request: Request) -> Response {
    let (path, state) = (request.uri().path(), &*state);
    if !["/healthz", "/readyz", "/metrics"].contains(&path)
        && let Some(refusal) = guard::refusal(&state.config().listen, &request)
    {
        return refusal;
    }
    let changes = ["/reload", "/drain", "/restore"].contains(&path);
    if !(if changes {
        request.method() == Method::POST
    } else {
        matches!(*request.method(), Method::GET | Method::HEAD)
    }) {
        let allowed = if changes { "POST" } else { "GET, HEAD" };
        let mut response = text(StatusCode::METHOD_NOT_ALLOWED, format!("use {allowed}\n"));
        response
            .headers_mut()
            .insert(ALLOW, HeaderValue::from_static(allowed));
        return response;
    }
    let query: Query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes())
        .into_owned()
        .collect();
    let phase = *locked(&state.phase);
    match path {
        "/" => typed(
            StatusCode::OK,
            "text/html; charset=utf-8",
            page::render(state, &query).await,
        ),
        "/healthz" => text(StatusCode::OK, "ok\n"),
        "/readyz" => text(
            if phase == Phase::Ready {
                StatusCode::OK
            } else {
                StatusCode::SERVICE_UNAVAILABLE
            },
            format!("{}\n", phase.name()),
        ),
        "/metrics" => {
            let mut body = String::new();
            // A String takes every write.
            let _ = metrics::write(&state.measure().await, &mut body);
            typed(
                StatusCode::OK,
                "text/plain; version=0.0.4; charset=utf-8",
                body,
            )
        }
        "/latency" => {
            state.collect().await;
            as_json(&locked(&state.figures).percentiles())
        }
        "/latency.hlog" => text(
            StatusCode::OK,
            locked(&state.figures)
                .samples
                .iter()
                .map(|sample| sample.lines.as_str())
                .collect::<String>(),
        ),
        "/explain" => explain(state, &query).map_or_else(
            |error| text(StatusCode::BAD_REQUEST, error + "\n"),
            |it| as_json(&json!(it)),
        ),
        "/reload" if phase != Phase::Ready => text(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the router is {}\n", phase.name()),
        ),
        "/reload" => match reload(state, Cause::Asked).await {
            Ok(warnings) => text(
                StatusCode::OK,
                warnings
                    .iter()
                    .map(|it| format!("warning: {it}\n"))
                    .collect::<String>()
                    + "reloaded\n",
            ),
            Err(error) => text(
                StatusCode::INTERNAL_SERVER_ERROR,
                format!("{error}\nthe old configuration goes on\n"),
            ),
        },
        "/surrogates" => as_json(&surrogates(state)),
        "/drain" | "/restore" => drain(
            state,
            query.get("surrogate").map_or("", String::as_str),
            path == "/drain",
        ),
        _ => text(
            StatusCode::NOT_FOUND,
            "not found; see the status page at /\n",
        ),
    }
}

pub fn explain(state: &State, query: &Query) -> Result<Explanation, String> {
    Ok(Explanation::new(
        &state.snapshot.load(),
        &Viewer::from_query(query)?,
        &Default::default(),
    ))
}

fn surrogates(state: &State) -> Value {
    let config = state.config();
    let all = config.pools.iter().flat_map(|pool| {
        pool.members
            .iter()
            .zip(pool.compiled.health())
            .map(move |(member, health)| (pool, member, health))
    });
    all.map(|(pool, member, health)| json!({"pool": pool.compiled.name(), "surrogate": member.names()[0], "name": member.name, "state": crate::control::health::describe(health)})).collect()
}

fn drain(state: &State, name: &str, is_drained: bool) -> Response {
    let (config, name) = (state.config(), name.trim().to_lowercase());
    let members = config
        .pools
        .iter()
        .flat_map(|pool| &pool.members)
        .filter(|member| member.names().contains(&name.as_str()));
    let hosts: std::collections::BTreeSet<_> =
        members.map(|member| member.names()[0].to_owned()).collect();
    if hosts.is_empty() {
        return text(
            StatusCode::NOT_FOUND,
            "no surrogate is called that; give ?surrogate= a host or name from /surrogates\n",
        );
    }
    let done = if is_drained { "drained" } else { "restored" };
    for host in &hosts {
        let drained = &mut locked(&state.monitor).drained;
        if is_drained {
            drained.insert(host.clone())
        } else {
            drained.remove(host)
        };
        tracing::info!(surrogate = host, "{done}");
    }
    state.refresh(false);
    let emptied = config.pools.iter().filter(|pool| {
        !pool.compiled.is_up()
            && pool
                .members
                .iter()
                .any(|member| hosts.contains(member.names()[0]))
    });
    let warnings = emptied.map(|pool| {
        format!(
            "warning: nothing is up in {}; viewers with no other choice still go there\n",
            pool.compiled.name()
        )
    });
    text(
        StatusCode::OK,
        hosts
            .iter()
            .map(|host| format!("{host} is {done}\n"))
            .chain(warnings)
            .collect::<String>(),
    )
}

fn as_json(value: &Value) -> Response {
    typed(StatusCode::OK, "application/json", format!("{value:#}\n"))
}
