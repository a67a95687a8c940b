//! The keys that shape a site's HTTP responses.

use super::reader::{Section, Value};

/// The settings of a site's HTTP responses.
#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub cache_control: String,
    pub headers: Vec<(String, String)>,
    pub cors: Option<Cors>,
    pub json_answers: bool,
    pub https_only: bool,
}

/// The cross-origin requests that a site allows.
#[derive(Debug)]
pub struct Cors {
    /// The allowed origins, in lower case. `*` allows any.
    pub origins: Vec<String>,
    /// The value of `Access-Control-Allow-Methods`.
    pub methods: String,
    /// The value of `Access-Control-Allow-Headers`.
    pub headers: String,
    /// The value of `Access-Control-Max-Age`.
    pub max_age: String,
    pub credentials: bool,
}

impl Response {
    pub(super) fn read(section: &Section<'_>) -> Self {
        let status =
            section
                .get("redirect-status")
                .and_then(|value| match value.integer(301..=308)? {
                    304..=306 => value.refuse("write 301, 302, 303, 307 or 308"),
                    status => Some(status as u16),
                });
        let max_age = section.integer("redirect-max-age", 0..=super::site::MAX_TTL);
        let header = |name: &str, value: Value<'_>| {
            let name =
                header_name(name, OWN_HEADERS).map_or_else(|error| value.refuse(error), Some)?;
            let text = value.text()?;
            if text.contains(char::is_control) {
                return value.refuse("a header's value cannot have a control character");
            }
            Some((name, text.to_owned()))
        };
        let mut headers = section
            .get("headers")
            .and_then(|table| table.entries(header))
            .unwrap_or_default();
        let listed = headers
            .extract_if(.., |(name, _)| name == "cache-control")
            .last()
            .map(|(_, value)| value);
        Self {
            status: status.unwrap_or(302),
            cache_control: listed.unwrap_or_else(|| {
                max_age.map_or("private".into(), |seconds| {
                    format!("private, max-age={seconds}")
                })
            }),
            headers,
            cors: section
                .get("cors")
                .and_then(|value| value.section(Cors::read)),
            json_answers: section.flag("json-answers").unwrap_or(false),
            https_only: section.flag("https-only").unwrap_or(false),
        }
    }
}

impl Cors {
    fn read(section: &Section<'_>) -> Option<Self> {
        let tokens = |key, default: &str| {
            let listed = section.get(key).and_then(|list| {
                list.non_empty(|value| value.convert(|text| header_name(text, &[])))
            });
            listed.map_or(default.into(), |names| names.join(", "))
        };
        let methods = tokens("methods", "GET, HEAD").to_uppercase();
        let headers = tokens("headers", "range");
        let max_age = section
            .integer("max-age", 0..=86_400)
            .unwrap_or(600)
            .to_string();
        let credentials = section.flag("credentials").unwrap_or(false);
        let origin = |text: &str| match cdni_policy::Uri::parse(text.trim_end_matches('/')) {
            _ if credentials && matches!(text, "*" | "null") => {
                Err("with credentials, any site could act as the viewer; list the origins")
            }
            Some(uri) if uri.target.is_empty() => Ok(uri.normalised().trim_end_matches('/').into()),
            _ if matches!(text, "*" | "null") => Ok(text.into()),
            _ => Err("write an origin like \"https://player.example.com\", or \"*\""),
        };
        let origins = section
            .required("origins", "[\"https://player.example.com\"]")?
            .non_empty(|value| value.convert(origin))?;
        Some(Self {
            origins,
            methods,
            headers,
            max_age,
            credentials,
        })
    }
}

/// Checks the name of a header, and returns it in lower case.
pub(super) fn header_name(text: &str, forbidden: &[&str]) -> Result<String, String> {
    match text.parse::<http::HeaderName>() {
        Ok(name) if forbidden.contains(&name.as_str()) => {
            Err(format!("the router writes {text} itself; remove it"))
        }
        Ok(name) => Ok(name.as_str().into()),
        Err(_) => Err(format!(
            "{text:?} is not a header name; write it like \"user-agent\""
        )),
    }
}

/// The headers that only the router may write, since they frame a response or steer its connection.
pub(super) const OWN_HEADERS: &[&str] = &[
    "location",
    "date",
    "content-length",
    "transfer-encoding",
    "connection",
    "keep-alive",
    "upgrade",
    "trailer",
    "te",
    "proxy-connection",
];
