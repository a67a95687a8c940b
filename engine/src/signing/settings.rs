//! How a site verifies and signs.

use super::keys::{KeySet, Signer};

/// A site's `signing` table.
#[derive(Debug)]
pub struct Signing {
    pub keys: KeySet,
    /// Without it, a viewer keeps the token that they came with.
    pub signer: Option<Signer>,
    /// Our name in the tokens that we make.
    pub issuer: String,
    /// Empty means any.
    pub issuers: Vec<String>,
    pub audience: Vec<String>,
    pub attribute: String,
    /// For where the metadata does not say.
    pub enforce: bool,
    pub accept: Vec<Leniency>,
}

/// What RFC 9246 does not allow, and some signers do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Leniency {
    NoContainer,
    NoKeyId,
    Cookie,
    PathSegment,
    ShortKey,
}

/// §2.
pub const ATTRIBUTE: &str = "URISigningPackage";
