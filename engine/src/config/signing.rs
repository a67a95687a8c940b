//! The reading of a site's `signing`.

use cdni_io::text::Contents;
use cdni_policy::mi::UriSigning;

use super::reader::{Section, Value};
use crate::signing::{ATTRIBUTE, KeySet, Leniency, Signer, Signing};

/// Reads the table. `provider_id` is this router's own.
pub(super) fn read(section: &Section<'_>, provider_id: &str) -> Option<Signing> {
    let accept = section.list("accept", |value| value.choice(LENIENCIES));
    let may_be_short = accept.contains(&Leniency::ShortKey);
    let texts = |key| section.list(key, |value| value.text().map(String::from));
    let issuer = section
        .get("issuer")
        .and_then(Value::text)
        .unwrap_or(provider_id)
        .to_owned();
    let issuers = texts("issuers");
    let mut audience = texts("audience");
    audience.extend([issuer.clone(), provider_id.into()]);
    let attribute = section.get("package-attribute").and_then(|value| {
        value.convert(|name| {
            if UriSigning::is_attribute(name) {
                Ok(name)
            } else {
                Err("use letters, digits and -._~")
            }
        })
    });
    let enforce = section.flag("enforce").unwrap_or(true);

    let signer = section
        .get("sign")
        .and_then(|file| with_file(file, |text| Signer::new(text, may_be_short)));
    let files = section.required("verify", "\"csp.jwks\"")?;
    let mut keys = KeySet::default();
    files
        .non_empty(|file| Some(with_file(file, |text| keys.add(text, may_be_short))))?
        .into_iter()
        .collect::<Option<()>>()?;
    if !keys.can_verify() {
        return files.refuse("there are only encryption keys; add one that verifies signatures");
    }
    if let Some(signer) = &signer {
        section
            .findings()
            .check(section.place(), keys.trust(signer, &issuer));
    }
    Some(Signing {
        keys,
        signer,
        issuer,
        issuers,
        audience,
        attribute: attribute.unwrap_or(ATTRIBUTE).into(),
        enforce,
        accept,
    })
}

fn with_file<T>(value: Value<'_>, read: impl FnOnce(&str) -> anyhow::Result<T>) -> Option<T> {
    let path = value.path()?.value;
    let text = value.file(Contents::into_json)?;
    read(&text).map_or_else(
        |error| value.refuse(format!("{}: {error:#}", path.display())),
        Some,
    )
}

const LENIENCIES: &[(&str, Leniency)] = &[
    ("no-cdniuc", Leniency::NoContainer),
    ("no-kid", Leniency::NoKeyId),
    ("cookie", Leniency::Cookie),
    ("path-segment", Leniency::PathSegment),
    ("short-key", Leniency::ShortKey),
];
