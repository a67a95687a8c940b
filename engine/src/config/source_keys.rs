//! The keys that name a document as a file or a URL.

use super::reader::{Section, Value};
use super::source::{Kind, Location, Source};
use super::{Tls, Token};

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
    source.refresh = refresh.unwrap_or(source.refresh);
    if let Some((tls, token)) = access {
        source.tls = tls.peer_client.clone();
        source.token = token.clone();
    }
    Some(source)
}

fn location(value: Value<'_>) -> Option<Location> {
    if value.text()?.contains("://") {
        value.parse().map(Location::Url)
    } else {
        Some(Location::File(value.document_path()?.value))
    }
}
