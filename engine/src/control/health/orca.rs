//! The utilisation that a server reports in the headers of its reply (ORCA, as Envoy reads it).

use data_encoding::BASE64_NOPAD;
use hyper::HeaderMap;
use serde_json::Value;

use crate::control::feeds::number;

/// Returns the largest utilisation in `headers`. It is negative or NaN only if all of them are.
pub fn utilisation(headers: &HeaderMap) -> Option<f64> {
    let values = |name| {
        headers
            .get_all(name)
            .iter()
            .filter_map(|it| it.to_str().ok())
    };
    let mut found = Vec::new();
    for value in values("endpoint-load-metrics") {
        let (form, report) = value.split_once([' ', '\t']).unwrap_or_default();
        match form.to_ascii_uppercase().as_str() {
            "JSON" => read_json(report, &mut found),
            "BIN" => read_binary(report, &mut found),
            "TEXT" => read_text(report, &mut found),
            // The first drafts had no word for the form.
            _ => read_text(value, &mut found),
        }
    }
    for value in values("endpoint-load-metrics-json") {
        read_json(value.trim_start_matches("JSON"), &mut found);
    }
    for value in values("endpoint-load-metrics-bin") {
        read_binary(value, &mut found);
    }
    let numbers = found
        .into_iter()
        .map(|it| if it.is_finite() { it } else { f64::NAN });
    numbers.reduce(f64::max)
}

fn read_text(report: &str, found: &mut Vec<f64>) {
    for pair in report.split(',') {
        if let Some((name, value)) = pair.trim().rsplit_once(['=', ':'])
            && (UTILISATIONS.contains(&name.trim()) || name.starts_with("utilization."))
        {
            found.push(value.trim().parse().unwrap_or(f64::NAN));
        }
    }
}

fn read_json(report: &str, found: &mut Vec<f64>) {
    let report: Value = serde_json::from_str(report).unwrap_or_default();
    found.extend(
        UTILISATIONS
            .iter()
            .filter_map(|name| report.get(name))
            .map(number),
    );
    if let Some(resources) = report["utilization"].as_object() {
        found.extend(resources.values().map(number));
    }
}

/// Reads an `OrcaLoadReport` of Protocol Buffers, in base64.
fn read_binary(report: &str, found: &mut Vec<f64>) {
    let encoded = report.trim().trim_end_matches('=');
    let bytes = BASE64_NOPAD.decode(encoded.as_bytes()).unwrap_or_default();
    let mut message = Message(&bytes);
    while let Some(field) = message.next_field() {
        match field.number {
            CPU_FIELD | MEMORY_FIELD | APPLICATION_FIELD => found.extend(field.double()),
            RESOURCES_FIELD => {
                let mut entry = Message(field.bytes);
                while let Some(field) = entry.next_field() {
                    found.extend(field.double().filter(|_| field.number == MAP_VALUE_FIELD));
                }
            }
            _ => {}
        }
    }
    // A utilisation of 0 is not written, so an idle server's report may have none.
    if !bytes.is_empty() && message.0.is_empty() && found.is_empty() {
        found.push(0.0);
    }
}

/// What is left to read of a message of Protocol Buffers.
struct Message<'a>(&'a [u8]);

struct Field<'a> {
    number: u64,
    bytes: &'a [u8],
}

impl<'a> Message<'a> {
    /// Takes the next field. A faulty one is left where it is.
    fn next_field(&mut self) -> Option<Field<'a>> {
        let mut rest = Self(self.0);
        let tag = rest.varint()?;
        let length = match tag & 7 {
            0 => rest.varint().map(|_| 0)?,
            1 => 8,
            2 => usize::try_from(rest.varint()?).ok()?,
            5 => 4,
            _ => return None,
        };
        let bytes = rest.0.split_off(..length)?;
        *self = rest;
        Some(Field {
            number: tag >> 3,
            bytes,
        })
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }
}

impl Field<'_> {
    fn double(&self) -> Option<f64> {
        self.bytes.try_into().ok().map(f64::from_le_bytes)
    }
}

/// The JSON form of Protocol Buffers has two spellings of each name.
const UTILISATIONS: [&str; 6] = [
    "cpu_utilization",
    "mem_utilization",
    "application_utilization",
    "cpuUtilization",
    "memUtilization",
    "applicationUtilization",
];

const CPU_FIELD: u64 = 1;
const MEMORY_FIELD: u64 = 2;
const RESOURCES_FIELD: u64 = 5;
const APPLICATION_FIELD: u64 = 9;
const MAP_VALUE_FIELD: u64 = 2;
