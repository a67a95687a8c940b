//! Who may use the admin listener.

use cdni_policy::{Endpoint, Server};
use hyper::header::{HeaderValue, WWW_AUTHENTICATE};
use hyper::{Method, StatusCode};

use crate::config::Listen;
use crate::control::relay::Relayed;
use crate::control::web::{Request, Response, text};

/// The refusal, for any route but the probes and the metrics.
pub fn refusal(listen: &Listen, request: &Request) -> Option<Response> {
    let field = |name| {
        request
            .headers()
            .get(name)
            .map(|value| value.to_str().unwrap_or_default())
    };
    // No page of ours changes anything, so a browser that asks to does it for someone else's.
    if !matches!(*request.method(), Method::GET | Method::HEAD)
        && field("origin").or(field("sec-fetch-site")).is_some()
    {
        return Some(text(
            StatusCode::FORBIDDEN,
            "a web page may change nothing here\n",
        ));
    }
    let Some(token) = &listen.admin_token else {
        if !listen
            .admin
            .is_some_and(|address| address.ip().to_canonical().is_loopback())
        {
            return Some(text(
                StatusCode::FORBIDDEN,
                "off loopback this needs a token; set listen.admin-token-file\n",
            ));
        }
        // A header that names no client may stand for anyone, and a health check needs no more.
        if let Some(Relayed { client }) = request.extensions().get()
            && !client.is_some_and(|client| client.to_canonical().is_loopback())
        {
            return Some(text(
                StatusCode::FORBIDDEN,
                "through a proxy this needs a token; set listen.admin-token-file\n",
            ));
        }
        // A page whose own name has been made to resolve to loopback could read the answer.
        let is_local = field("host").is_none_or(|host| {
            host.parse::<Endpoint>().is_ok_and(|host| !matches!(host.server(), Server::Name(name) if name.as_str().rsplit('.').next() != Some("localhost")))
        });
        return (!is_local).then(|| {
            text(
                StatusCode::FORBIDDEN,
                "ask for localhost or an address, or set listen.admin-token-file\n",
            )
        });
    };
    // A browser can send it only as a password.
    let basic = field("authorization").and_then(|value| {
        data_encoding::BASE64
            .decode(value.strip_prefix("Basic ")?.as_bytes())
            .ok()
    });
    let password = basic
        .as_ref()
        .and_then(|pair| pair.splitn(2, |&byte| byte == b':').nth(1));
    if token.is_in(field("authorization")) || password.is_some_and(|password| token.is(password)) {
        return None;
    }
    let mut response = text(
        StatusCode::UNAUTHORIZED,
        "send the token as Authorization: Bearer, or as the password of any user\n",
    );
    response.headers_mut().insert(
        WWW_AUTHENTICATE,
        HeaderValue::from_static("Basic realm=\"cdni-router\""),
    );
    Some(response)
}
