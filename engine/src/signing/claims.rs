//! The members of a token's header or claim set, kept as they were written so that they can be
//! copied.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::{self, MapAccess, Visitor};
use serde_json::value::RawValue;

pub struct Members<'a>(Vec<(Cow<'a, str>, &'a RawValue)>);

/// A string, borrowed unless it has escapes.
#[derive(Deserialize)]
pub struct Text<'a>(#[serde(borrow)] pub Cow<'a, str>);

impl<'a> Members<'a> {
    /// Returns `None` if `json` is no object, has a name twice, or has too many members.
    pub fn parse(json: &'a [u8]) -> Option<Self> {
        serde_json::from_slice(json).ok()
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|(other, _)| other == name)
    }

    /// Returns `None` if the member is absent, and `Some(None)` if it is not a `T`.
    pub fn get<T: Deserialize<'a>>(&self, name: &str) -> Option<Option<T>> {
        self.0
            .iter()
            .find(|(other, _)| other == name)
            .map(|(_, value)| serde_json::from_str(value.get()).ok())
    }

    pub fn text(&self, name: &str) -> Option<Option<Cow<'a, str>>> {
        self.get(name).map(|text| text.map(|Text(text)| text))
    }

    /// Appends `"name":value,` for all but those in `left_out`.
    pub fn write_except(&self, left_out: &[&str], out: &mut Vec<u8>) {
        for (name, value) in self
            .0
            .iter()
            .filter(|(name, _)| !left_out.contains(&&**name))
        {
            write_member(out, name, value);
        }
    }
}

/// Appends `"name":value,`.
pub fn write_member(out: &mut Vec<u8>, name: &str, value: &(impl serde::Serialize + ?Sized)) {
    // Neither can fail: a Vec takes every write.
    let _ = serde_json::to_writer(&mut *out, name);
    out.push(b':');
    let _ = serde_json::to_writer(&mut *out, value);
    out.push(b',');
}

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: serde::Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::with_capacity(8)))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((Text(name), value)) = map.next_entry()? {
            if self.has(&name) || self.0.len() == MAX_MEMBERS {
                return Err(de::Error::custom(
                    "a name is repeated, or there are too many",
                ));
            }
            self.0.push((name, value));
        }
        Ok(self)
    }
}

const MAX_MEMBERS: usize = 64;

/// The value of `cdnistt` that asks for a renewed token in a cookie.
pub const COOKIE_TRANSPORT: u8 = 1;
/// The value of `cdnistt` that asks for a renewed token in the URI.
pub const QUERY_TRANSPORT: u8 = 2;
