//! The layout of an imported configuration. The `toml` crate writes every value.
//!
//! Its document serializer cannot write comments, and would give each surrogate a table of five
//! lines, so the order of the lines is decided here.

use std::fmt::Write;

use anyhow::Context;
use serde::Serialize;
use serde_json::Value;

use super::json::is_present;

/// One table of the configuration.
pub(super) struct Table {
    /// The header line, like `[[pool]]`. It is empty for the keys at the top of the file.
    pub header: &'static str,
    pub entries: Vec<(&'static str, Value)>,
}

/// Returns the text of a configuration. Keys whose values are null or empty are left out.
pub(super) fn write(comments: &[String], tables: &[Table]) -> anyhow::Result<String> {
    let mut text = String::new();
    for comment in comments {
        writeln!(text, "# {comment}")?;
    }
    for table in tables {
        if !table.header.is_empty() {
            writeln!(text)?;
        }
        writeln!(text, "{}", table.header)?;
        for (key, value) in &table.entries {
            if is_present(value) {
                write_entry(key, value, &mut text)
                    .with_context(|| format!("cannot write {key} = {value} as TOML"))?;
            }
        }
    }
    Ok(text)
}

/// Writes a key and its value. An array that holds tables gets a line for each element.
fn write_entry(key: &str, value: &Value, text: &mut String) -> anyhow::Result<()> {
    match without_empty_parts(value) {
        Value::Array(elements) if elements.iter().any(Value::is_object) => {
            writeln!(text, "{key} = [")?;
            for element in &elements {
                writeln!(text, "  {},", to_toml(element)?)?;
            }
            writeln!(text, "]")?;
        }
        value => writeln!(text, "{key} = {}", to_toml(&value)?)?,
    }
    Ok(())
}

fn to_toml(value: &Value) -> Result<String, toml::ser::Error> {
    let mut text = String::new();
    value.serialize(toml::ser::ValueSerializer::new(&mut text))?;
    Ok(text)
}

/// Returns `value` without its empty members, and without nulls, which TOML does not have.
fn without_empty_parts(value: &Value) -> Value {
    match value {
        Value::Array(elements) => elements
            .iter()
            .filter(|element| !element.is_null())
            .map(without_empty_parts)
            .collect(),
        Value::Object(members) => members
            .iter()
            .filter(|(_, member)| is_present(member))
            .map(|(name, member)| (name, without_empty_parts(member)))
            .collect(),
        _ => value.clone(),
    }
}
