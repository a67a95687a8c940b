//! Names, URIs and JSON: the text formats that the other folders read and write.

mod abridged;
pub(crate) mod address;
pub(crate) mod document;
pub(crate) mod host_map;
pub(crate) mod json;
pub(crate) mod json_scanner;
#[cfg(test)]
mod json_scanner_tests;
pub(crate) mod name;
pub(crate) mod scan;
pub(crate) mod uri;
