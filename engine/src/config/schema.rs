//! The configuration's JSON Schema, which is made from the keys in `schema_keys.rs`.

use serde_json::{Value, json};

use super::schema_keys::{ROOT, TABLES};

/// A table of the configuration.
pub(super) struct TableKeys {
    /// The name by which [`ValueType::Table`] refers to the table.
    pub name: &'static str,
    pub keys: &'static [Key],
    /// Another table's keys, which this one also takes. They are not required here.
    pub inherits: &'static [Key],
}

/// A key of the configuration, as operators and their editors are told of it.
pub(super) struct Key {
    pub name: &'static str,
    pub value: ValueType,
    pub default: Presence,
    /// What the key means, in Markdown and without a final full stop.
    pub description: &'static str,
}

/// Whether a key may be left out.
pub(super) enum Presence {
    Required,
    /// The key has a default, which this Markdown describes.
    Optional(&'static str),
}

pub(super) enum ValueType {
    Text,
    File,
    Duration,
    Integer,
    Number,
    Boolean,
    /// A table whose keys the operator chooses.
    Map,
    /// The table of this name in [`TABLES`].
    Table(&'static str),
    /// A list, or one element in place of it.
    List(&'static Self),
    Either(&'static Self, &'static Self),
}

/// Returns what `cdni-router schema` prints.
pub fn schema() -> Value {
    let mut root = table_schema(ROOT, &[]);
    root["$schema"] = "https://json-schema.org/draft/2020-12/schema".into();
    root["title"] = "cdni-router configuration".into();
    for table in TABLES {
        root["$defs"][table.name] = table_schema(table.keys, table.inherits);
    }
    root
}

fn table_schema(keys: &[Key], inherited: &[Key]) -> Value {
    let mut properties = json!({});
    // A table's own key replaces an inherited one of the same name.
    for key in inherited.iter().chain(keys) {
        let mut property = key.value.schema();
        property["description"] = match key.default {
            Presence::Required => key.description.into(),
            Presence::Optional(default) => {
                format!("{}. Default: {default}", key.description).into()
            }
        };
        properties[key.name] = property;
    }
    let required: Vec<_> = keys
        .iter()
        .filter(|key| matches!(key.default, Presence::Required))
        .map(|key| key.name)
        .collect();
    json!({
        "type": "object",
        "additionalProperties": false,
        "properties": properties,
        "required": required,
    })
}

impl ValueType {
    fn schema(&self) -> Value {
        match self {
            Self::Text | Self::File | Self::Duration => json!({"type": "string"}),
            Self::Integer => json!({"type": "integer"}),
            Self::Number => json!({"type": "number"}),
            Self::Boolean => json!({"type": "boolean"}),
            Self::Map => json!({"type": "object"}),
            Self::Table(name) => json!({"$ref": format!("#/$defs/{name}")}),
            Self::List(element) => {
                let element = element.schema();
                json!({"anyOf": [{"type": "array", "items": element}, element]})
            }
            Self::Either(one, other) => json!({"anyOf": [one.schema(), other.schema()]}),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_reference_page_has_the_rows_of_the_schema_and_no_other() {
        let mut in_schema = BTreeSet::new();
        in_schema.extend(ROOT.iter().map(|key| row("root", key)));
        for table in TABLES {
            in_schema.extend(table.keys.iter().map(|key| row(table.name, key)));
        }
        let on_page = reference_rows();
        let missing: Vec<_> = in_schema.difference(&on_page).collect();
        let extra: Vec<_> = on_page.difference(&in_schema).collect();
        assert!(
            missing.is_empty() && extra.is_empty(),
            "only in schema_keys.rs: {missing:#?}\nonly on the page: {extra:#?}"
        );
    }

    fn row(table: &str, key: &Key) -> String {
        let default = match key.default {
            Presence::Required => "required",
            Presence::Optional(default) => default,
        };
        let Key {
            name, description, ..
        } = key;
        let value = in_words(&key.value);
        format!("{table}: | `{name}` | {value} | {default} | {description} |")
    }

    fn in_words(value: &ValueType) -> String {
        match value {
            ValueType::Text => "text".into(),
            ValueType::File => "file".into(),
            ValueType::Duration => "duration".into(),
            ValueType::Integer => "integer".into(),
            ValueType::Number => "number".into(),
            ValueType::Boolean => "boolean".into(),
            ValueType::Map => "table".into(),
            ValueType::Table(name) => format!("`{name}`"),
            ValueType::List(element) => format!("list of {}", in_words(element)),
            ValueType::Either(one, other) => format!("{} or {}", in_words(one), in_words(other)),
        }
    }

    /// Returns a row for each key on the page, where one line may name several keys.
    fn reference_rows() -> BTreeSet<String> {
        let path = concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/../docs/reference/configuration.md"
        );
        let page = std::fs::read_to_string(path).unwrap();
        let mut rows = BTreeSet::new();
        let mut table = "";
        for line in page.lines() {
            let cells: Vec<_> = line.trim_matches('|').split('|').map(str::trim).collect();
            let [names, value, default, description] = cells[..] else {
                continue;
            };
            let mut names = names.split('`').skip(1).step_by(2);
            if value == "type" {
                table = names.next().unwrap_or("root");
            }
            for name in names {
                rows.insert(format!(
                    "{table}: | `{name}` | {value} | {default} | {description} |"
                ));
            }
        }
        rows
    }
}
