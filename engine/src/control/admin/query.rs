//! The query of an admin request, and the explanation that it may ask for.

use std::collections::HashMap;

use crate::control::explain::{Explanation, Viewer};
use crate::control::web::Request;
use crate::snapshot::Snapshot;

/// The decoded parameters of a request, by name.
pub type Query = HashMap<String, String>;

pub fn parse(request: &Request) -> Query {
    let query = request.uri().query().unwrap_or_default();
    form_urlencoded::parse(query.as_bytes())
        .into_owned()
        .collect()
}

/// Explains the request that `query` describes, for `/explain` and for the status page.
pub fn explain(snapshot: &Snapshot, query: &Query) -> Result<Explanation, String> {
    let viewer = Viewer::from_query(query)?;
    Ok(Explanation::new(snapshot, &viewer, &Default::default()))
}
