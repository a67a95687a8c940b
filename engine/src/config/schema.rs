//! The configuration's JSON Schema. It is made from the tables of the reference, so that each key is
//! described once; a test holds those against what is really read.

use serde_json::{Map, Value, json};

const REFERENCE: &str = include_str!("../../../docs/configuration.md");

pub fn schema() -> Value {
    let mut tables = Map::new();
    let mut table = "";
    for line in REFERENCE.lines() {
        let cells: Vec<_> = line.trim_matches('|').split('|').map(str::trim).collect();
        let [keys, kind, default, meaning] = cells[..] else {
            continue;
        };
        if kind == "type" {
            table = quoted(keys).next().unwrap_or("root");
            tables.insert(
                table.into(),
                json!({"type": "object", "additionalProperties": false, "properties": {}, "required": []}),
            );
            continue;
        }
        for key in quoted(keys) {
            let mut property = of_kind(kind);
            property["description"] = if default == "required" {
                meaning.into()
            } else {
                format!("{meaning}. Default: {default}")
            }
            .into();
            tables[table]["properties"][key] = property;
            tables[table]["required"]
                .as_array_mut()
                .into_iter()
                .for_each(|all| all.extend((default == "required").then(|| key.into())));
        }
    }
    // An upstream CDN has a service's keys too.
    let shared = tables["service"]["properties"]
        .as_object()
        .cloned()
        .unwrap_or_default();
    tables["ucdn"]["properties"]
        .as_object_mut()
        .into_iter()
        .for_each(|own| {
            shared
                .iter()
                .for_each(|(key, value)| _ = own.entry(key).or_insert(value.clone()))
        });

    let mut root = tables.remove("root").unwrap_or_default();
    root["$schema"] = "https://json-schema.org/draft/2020-12/schema".into();
    root["title"] = "cdni-router configuration".into();
    root["$defs"] = tables.into();
    root
}

fn of_kind(kind: &str) -> Value {
    if let Some(element) = kind.strip_prefix("list of ") {
        return json!({"anyOf": [{"type": "array", "items": of_kind(element)}, of_kind(element)]});
    }
    match (kind, kind.split_once(" or ")) {
        (_, Some((one, other))) => json!({"anyOf": [of_kind(one), of_kind(other)]}),
        ("text" | "file" | "duration", _) => json!({"type": "string"}),
        ("integer" | "number" | "boolean", _) => json!({"type": kind}),
        ("table", _) => json!({"type": "object"}),
        _ => json!({"$ref": format!("#/$defs/{}", kind.trim_matches('`'))}),
    }
}

fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}
