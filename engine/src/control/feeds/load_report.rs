//! A report of readings: a JSON object of names and numbers, one number, or Prometheus's reply to a query.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail, ensure};
use serde_json::Value;
use serde_json::value::RawValue;

/// The samples of one report.
#[derive(Default)]
pub struct LoadReport {
    /// The samples by the host in their name. Those without a name are under the empty one.
    by_host: HashMap<String, Vec<Sample>>,
}

/// One entry of a report.
#[derive(Clone, Copy)]
pub struct Sample {
    /// The port in the entry's name, if it has one.
    pub port: Option<u16>,
    /// The value is NaN if the entry holds no number.
    pub value: f64,
    /// When the sample was taken, if the report says so.
    pub time: Option<SystemTime>,
}

/// The name of a sample or a server, in the form in which such names are compared.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct SampleName {
    pub host: String,
    pub port: Option<u16>,
}

impl LoadReport {
    /// Reads a report. In a reply from Prometheus, `label` names each sample.
    pub fn parse(text: &str, label: &str) -> anyhow::Result<Self> {
        let text = quote_non_finite(text);
        let document: &RawValue = serde_json::from_str(&text).context("it is not JSON")?;
        let mut report = Self::default();
        if let Ok(value) = document.get().parse() {
            report.add("", value, None);
            return Ok(report);
        }
        // Each value is parsed apart, so that one that is out of range spoils no other.
        let entries: BTreeMap<String, &RawValue> = serde_json::from_str(document.get())
            .ok()
            .context("it is neither an object of readings nor a reply from Prometheus")?;
        let parse = |raw: &RawValue| serde_json::from_str::<Value>(raw.get()).unwrap_or_default();
        let member = |name: &str| entries.get(name).map(|raw| parse(raw)).unwrap_or_default();
        match member("status").as_str() {
            // The message is left out, since it may quote the query.
            Some("error") => bail!("Prometheus reports the error {}", member("errorType")),
            Some("success") if entries.contains_key("data") => {
                report.add_series(&member("data"), label)?;
            }
            _ => {
                for (name, raw) in &entries {
                    report.add(name, number(&parse(raw)), None);
                }
            }
        }
        Ok(report)
    }

    /// Returns the samples whose name has this host, with any port.
    pub fn samples_of(&self, host: &str) -> &[Sample] {
        self.by_host.get(host).map_or(&[], Vec::as_slice)
    }

    pub fn samples(&self) -> impl Iterator<Item = &Sample> {
        self.by_host.values().flatten()
    }

    /// Tells whether there are samples, and none has a name.
    pub fn lacks_names(&self) -> bool {
        self.by_host.len() == 1 && self.by_host.contains_key("")
    }

    /// Adds the `data` of a reply from Prometheus. Of a range of points, the last counts.
    fn add_series(&mut self, data: &Value, label: &str) -> anyhow::Result<()> {
        let result = &data["result"];
        ensure!(result.is_array(), "the reply has no data.result");
        if data["resultType"] == "scalar" {
            self.add_point("", result);
            return Ok(());
        }
        for series in result.as_array().into_iter().flatten() {
            let name = series["metric"][label].as_str().unwrap_or_default();
            let last = series["values"].as_array().and_then(|points| points.last());
            self.add_point(name, last.unwrap_or(&series["value"]));
        }
        Ok(())
    }

    fn add_point(&mut self, name: &str, point: &Value) {
        let time = Duration::try_from_secs_f64(number(&point[0]))
            .ok()
            .and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
        self.add(name, number(&point[1]), time);
    }

    fn add(&mut self, name: &str, value: f64, time: Option<SystemTime>) {
        let SampleName { host, port } = SampleName::new(name);
        let sample = Sample { port, value, time };
        self.by_host.entry(host).or_default().push(sample);
    }
}

impl SampleName {
    /// Reads a name or an address, with or without a port.
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        let of_address = |address: IpAddr, port| Self {
            host: address.to_canonical().to_string(),
            port,
        };
        if let Ok(socket) = text.parse::<SocketAddr>() {
            return of_address(socket.ip(), Some(socket.port()));
        }
        if let Ok(address) = text.trim_matches(['[', ']']).parse() {
            return of_address(address, None);
        }
        let (host, port) = match text
            .rsplit_once(':')
            .map(|(host, port)| (host, port.parse()))
        {
            Some((host, Ok(port))) => (host, Some(port)),
            _ => (text, None),
        };
        Self {
            host: host.trim_end_matches('.').to_lowercase(),
            port,
        }
    }
}

/// Returns the number that `value` is or spells, and else NaN.
pub fn number(value: &Value) -> f64 {
    let spelled = value.as_str().and_then(|text| text.trim().parse().ok());
    value.as_f64().or(spelled).unwrap_or(f64::NAN)
}

/// Makes strings of the bare `NaN` and `Infinity` that Python, awk and printf write into JSON.
fn quote_non_finite(text: &str) -> String {
    let mut quoted = String::with_capacity(text.len());
    let mut is_in_string = false;
    for piece in text.split_inclusive(['"', ':', ',', '}']) {
        let word = piece.trim_end_matches([',', '}']);
        let is_non_finite = || word.trim().parse().is_ok_and(|it: f64| !it.is_finite());
        if !is_in_string && is_non_finite() {
            quoted.extend(["\"NaN\"", &piece[word.len()..]]);
        } else {
            quoted.push_str(piece);
        }
        if let Some(before) = piece.strip_suffix('"') {
            let backslashes = before.len() - before.trim_end_matches('\\').len();
            is_in_string ^= backslashes % 2 == 0;
        }
    }
    quoted
}
