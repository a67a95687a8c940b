//! What the reply to a probe must be like. Each error names the expectation that it has failed.

use anyhow::{bail, ensure};
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::Incoming;
use memchr::memmem::Finder;
use tokio::time::{Instant, timeout_at};

use super::subject::{Role, Subject};

/// Checks that a reply passes the probe.
pub async fn expect_reply(
    subject: &Subject,
    status: StatusCode,
    body: Incoming,
    deadline: Instant,
) -> anyhow::Result<()> {
    expect_status(subject, status)?;
    match &subject.check.options.body {
        Some(text) => expect_body(body, text, deadline).await,
        None => Ok(()),
    }
}

/// Checks that a reply with `status` shows that the server works.
fn expect_status(subject: &Subject, status: StatusCode) -> anyhow::Result<()> {
    let listed = &subject.check.options.statuses;
    if listed.is_empty() {
        ensure!(
            passes_by_default(subject, status),
            "HTTP status {status}; expected 200 to 399"
        );
    } else if !listed.contains(&status.as_u16()) {
        let listed: Vec<_> = listed.iter().map(u16::to_string).collect();
        bail!("HTTP status {status}; expected {}", listed.join(" or "));
    }
    Ok(())
}

/// Reads `body` until it has shown `text`. It keeps only what a match across two pieces needs.
async fn expect_body(mut body: Incoming, text: &str, deadline: Instant) -> anyhow::Result<()> {
    let finder = Finder::new(text);
    let mut window = Vec::new();
    let mut room = MAX_BODY_MIB << 20;
    while room > 0 {
        let frame = match timeout_at(deadline, body.frame()).await {
            Ok(Some(Ok(frame))) => frame,
            Ok(Some(Err(error))) => bail!("the body broke off without {text:?}: {error}"),
            Ok(None) => bail!("the body does not contain {text:?}"),
            Err(_) => bail!("the body did not bring {text:?} within the timeout"),
        };
        let piece = frame.into_data().unwrap_or_default();
        let piece = &piece[..piece.len().min(room)];
        room -= piece.len();
        window.extend_from_slice(piece);
        if finder.find(&window).is_some() {
            return Ok(());
        }
        window.drain(..window.len().saturating_sub(text.len()));
    }
    bail!("the first {MAX_BODY_MIB} MiB of the body do not contain {text:?}")
}

fn passes_by_default(subject: &Subject, status: StatusCode) -> bool {
    // Another CDN need have nothing for us at its root, nor at any path of its RI's host.
    let may_have_nothing = match subject.role {
        Role::Surrogate => false,
        Role::Target => subject.check.path == "/",
        Role::Ri => true,
    };
    match status.as_u16() {
        200..=399 => true,
        401 | 403..=405 => may_have_nothing,
        _ => false,
    }
}

/// A `path` that names a video by mistake must not have it fetched in every round.
const MAX_BODY_MIB: usize = 1;
