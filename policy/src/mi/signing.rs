//! MI.UriSigning (RFC 9246 §4.4).

use crate::syntax::document::{Fault, Item};
use crate::syntax::json::write_string;

/// How an upstream CDN wants signed URIs verified. [`decide`](crate::decide()) does not do that, so the
/// type counts as understood only if it is listed as enforced elsewhere.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct UriSigning {
    /// Whether a signature is needed.
    pub enforce: bool,
    /// The issuers that may have signed. An empty list means anyone whose key is trusted.
    pub issuers: Vec<String>,
    /// The name of the parameter that holds the token.
    pub package_attribute: Option<String>,
    /// The header for tokens that come without one: base64url, or the JSON of an object.
    pub jwt_header: Option<String>,
}

impl UriSigning {
    /// Whether `name` can stand in a URL and a cookie as it is.
    pub fn is_attribute(name: &str) -> bool {
        !name.is_empty()
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    }

    pub(super) fn read(value: &Item<'_, '_>) -> Result<Self, Fault> {
        let attribute = |item: Item<'_, '_>| match item.text()? {
            name if Self::is_attribute(name) => Ok(name.to_owned()),
            _ => Err(item.fault("not a parameter name; use letters, digits and -._~")),
        };
        let issuers = value
            .optional("issuers")
            .map(|list| list.list(|item| item.text().map(String::from)));
        Ok(Self {
            enforce: value.flag("enforce", true)?,
            issuers: issuers.transpose()?.unwrap_or_default(),
            package_attribute: value
                .optional("package-attribute")
                .map(attribute)
                .transpose()?,
            jwt_header: value
                .optional("jwt-header")
                .map(|item| read_jwt_header(&item))
                .transpose()?,
        })
    }
}

/// Reads `jwt-header`, which is a string in the RFC's text and an object in its example.
fn read_jwt_header(item: &Item<'_, '_>) -> Result<String, Fault> {
    if !item.json.is_object() {
        return item.text().map(String::from);
    }
    let mut json = Vec::new();
    for (key, _) in item.json.members() {
        json.push(if json.is_empty() { b'{' } else { b',' });
        write_string(&mut json, &[key]);
        json.push(b':');
        write_string(&mut json, &[item.required(key)?.text()?]);
    }
    Ok(String::from_utf8_lossy(&json).into_owned() + "}")
}
