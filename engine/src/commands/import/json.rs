//! Reading the loosely typed values of a CRConfig.json.

use cdni_policy::Host;
use serde_json::{Value, json};

/// Whether `value` holds anything: it is not null, an empty array, or an object of only those.
pub(super) fn is_present(value: &Value) -> bool {
    match value {
        Value::Array(all) => !all.is_empty(),
        Value::Object(all) => all.values().any(is_present),
        _ => !value.is_null(),
    }
}

/// Whether a setting is turned on. The snapshot has many of its booleans and numbers as strings.
pub(super) fn is_set(value: &Value) -> bool {
    is_present(value)
        && ![
            json!(false),
            json!(0),
            json!("false"),
            json!("0"),
            json!(""),
        ]
        .contains(value)
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())
}

pub(super) fn whole_number(value: &Value) -> Option<u32> {
    number(value)
        .filter(|it| *it >= 0.0)
        .map(|it| (it as u32).min(i32::MAX as u32))
}

pub(super) fn host(value: &Value) -> Option<String> {
    value
        .as_str()?
        .parse::<Host>()
        .ok()
        .map(|host| host.to_string())
}

pub(super) fn members(value: &Value) -> impl Iterator<Item = (&str, &Value)> {
    value
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| (key.as_str(), value))
}

pub(super) fn elements(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

pub(super) fn is_in_service(server: &Value) -> bool {
    server["status"]
        .as_str()
        .is_none_or(|status| ["ONLINE", "REPORTED"].contains(&status))
}

pub(super) fn addresses(server: &Value) -> Vec<String> {
    let address = |key| {
        server[key]
            .as_str()?
            .split('/')
            .next()?
            .parse::<std::net::IpAddr>()
            .ok()
    };
    ["ip", "ip6"]
        .into_iter()
        .filter_map(address)
        .map(|it| it.to_string())
        .collect()
}
