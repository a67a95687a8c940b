//! The keys that name a document as a file or a URL.

use super::reader::{Section, Value};
use super::source::{Kind, Location, Source};
use super::{Tls, Token};
use crate::base::url::Url;

/// Reads the source that `key` names. For another CDN's document, `access` holds the credentials to
/// fetch it with, and `refresh` is read too.
pub(super) fn read(
    section: &Section<'_>,
    key: &'static str,
    kind: Kind,
    access: Option<(&Tls, &Option<Token>)>,
) -> Option<Source> {
    let refresh = access.and_then(|_| section.duration("refresh"));
    let value = section.get(key)?;
    let mut source = Source::new(kind, location(value)?, value.place());
    if let (Kind::Advertisement | Kind::Metadata(_), Some(url)) = (&source.key.kind, source.url()) {
        warn_if_exposed(value, url);
    }
    source.refresh = refresh.unwrap_or(source.refresh);
    if let Some((tls, token)) = access {
        source.tls = tls.peer_client.clone();
        source.token = token.clone();
    }
    Some(source)
}

/// Reads the URL of another CDN's interface.
pub(super) fn peer_url(value: Value<'_>) -> Option<Url> {
    value.parse().inspect(|url| warn_if_exposed(value, url))
}

fn warn_if_exposed(value: Value<'_>, url: &Url) {
    if url.is_exposed() {
        value.findings().warn(
            &value.place(),
            format!(
                "{url} is not encrypted, so anyone on the way can read it and redirect viewers; \
                 use https (RFC 8804, section 5.1)"
            ),
        );
    }
}

/// Reads a file's path or a URL.
pub(super) fn location(value: Value<'_>) -> Option<Location> {
    if value.text()?.contains("://") {
        value.parse().map(Location::Url)
    } else {
        Some(Location::File(value.path()?.value))
    }
}
