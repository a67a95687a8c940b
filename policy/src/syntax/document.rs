//! Reading a peer's JSON document so that every fault can say where it is.

use std::fmt::{self, Display};
use std::str::FromStr;

use crate::syntax::json::{Invalid, Json, Parser};
use crate::syntax::name::{Endpoint, Host, Server};

/// A fault in a JSON document.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct DocumentError {
    /// A JSON path such as `$.capabilities[2]`, or a line.
    pub place: String,
    /// What is wrong, and how to mend it.
    pub problem: String,
}

/// Checks that `text` is I-JSON (RFC 7493), and not nested too deeply.
pub fn check_json(text: &[u8]) -> Result<(), DocumentError> {
    read(text, |_| Ok(()))
}

/// Parses `text` and hands its root to `read`.
pub(crate) fn read<T>(
    text: &[u8],
    read: impl FnOnce(&Item<'_, '_>) -> Result<T, DocumentError>,
) -> Result<T, DocumentError> {
    Parser::default()
        .parse(text, |json| {
            read(&Item {
                json,
                place: Place::Root,
            })
        })
        .map_err(|invalid| {
            let line = |offset: usize| {
                text.iter()
                    .take(offset)
                    .filter(|&&byte| byte == b'\n')
                    .count()
                    + 1
            };
            let place = match invalid {
                Invalid::Syntax(offset) if offset > 0 => format!("line {}", line(offset)),
                _ => "$".into(),
            };
            DocumentError {
                place,
                problem: invalid.describe().into(),
            }
        })?
}

/// A value and the way to it.
#[derive(Clone, Copy)]
pub(crate) struct Item<'p, 'a> {
    pub json: Json<'p, 'a>,
    place: Place<'p>,
}

impl<'a> Item<'_, 'a> {
    /// A member that is present and not empty.
    pub fn optional<'s>(&'s self, key: &'s str) -> Option<Item<'s, 'a>> {
        self.member(key).filter(|item| !item.json.is_empty())
    }

    pub fn member<'s>(&'s self, key: &'s str) -> Option<Item<'s, 'a>> {
        self.json.get(key).map(|json| Item {
            json,
            place: Place::Member(&self.place, key),
        })
    }

    pub fn required<'s>(&'s self, key: &'s str) -> Result<Item<'s, 'a>, DocumentError> {
        self.object()?
            .member(key)
            .ok_or_else(|| self.fault(format!("\"{key}\" is missing; add it")))
    }

    pub fn object(&self) -> Result<&Self, DocumentError> {
        match self.json.get("href") {
            _ if !self.json.is_object() => Err(self.fault("not an object; write it as { … }")),
            // RFC 8006 §4.3.1.
            Some(href) => Err(self.fault(format!(
                "the link to {:?} was not followed",
                href.as_str().unwrap_or_default()
            ))),
            None => Ok(self),
        }
    }

    pub fn elements(&self) -> Result<impl Iterator<Item = Item<'_, 'a>>, DocumentError> {
        let elements = self
            .json
            .as_array()
            .ok_or_else(|| self.fault("not a list; write it as [ … ]"))?;
        Ok(elements.enumerate().map(|(at, json)| Item {
            json,
            place: Place::Element(&self.place, at),
        }))
    }

    /// Reads each element of a list.
    pub fn list<T, C: FromIterator<T>>(
        &self,
        mut read: impl FnMut(&Item<'_, 'a>) -> Result<T, DocumentError>,
    ) -> Result<C, DocumentError> {
        self.elements()?.map(|item| read(&item)).collect()
    }

    pub fn text(&self) -> Result<&'a str, DocumentError> {
        self.json
            .as_str()
            .ok_or_else(|| self.fault("not a string; put it in double quotes"))
    }

    pub fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, DocumentError> {
        self.text()?
            .trim()
            .parse()
            .map_err(|error| self.fault(error))
    }

    /// Parses a member, if it is present and not empty.
    pub fn parse_optional<T: FromStr<Err: Display>>(
        &self,
        key: &str,
    ) -> Result<Option<T>, DocumentError> {
        self.optional(key).map(|item| item.parse()).transpose()
    }

    /// An Endpoint that names one of an upstream CDN's hosts. Hosts match whatever their port.
    pub fn host(&self) -> Result<Host, DocumentError> {
        match self.parse::<Endpoint>()?.server() {
            Server::Name(host) => Ok(host.clone()),
            Server::Address(address) => address
                .to_string()
                .parse()
                .map_err(|error| self.fault(error)),
        }
    }

    pub fn number(&self) -> Result<u64, DocumentError> {
        let number = self
            .json
            .as_u64()
            .or_else(|| self.json.as_str()?.parse().ok());
        number.ok_or_else(|| self.fault("not a number; write a whole one, 0 or more"))
    }

    pub fn flag(&self, key: &str, default: bool) -> Result<bool, DocumentError> {
        let Some(item) = self.optional(key) else {
            return Ok(default);
        };
        item.json
            .as_bool()
            .ok_or_else(|| item.fault("not a boolean; write true or false, without quotes"))
    }

    pub fn fault(&self, problem: impl Display) -> DocumentError {
        DocumentError {
            place: self.place.to_string(),
            problem: problem.to_string(),
        }
    }
}

#[derive(Clone, Copy)]
enum Place<'p> {
    Root,
    Member(&'p Place<'p>, &'p str),
    Element(&'p Place<'p>, usize),
}

impl Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => f.write_str("$"),
            Self::Member(parent, key) => write!(f, "{parent}.{key}"),
            Self::Element(parent, at) => write!(f, "{parent}[{at}]"),
        }
    }
}
