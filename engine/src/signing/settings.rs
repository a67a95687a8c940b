//! How a site verifies and signs.

use super::keys::{KeySet, Signer};

/// A site's `signing` table.
#[derive(Debug)]
pub struct Signing {
    pub keys: KeySet,
    /// The key for the next hop's token. Without one, a viewer keeps the token that they came with.
    pub signer: Option<Signer>,
    /// Our name in the tokens that we make.
    pub issuer: String,
    /// The issuers that are accepted. An empty list accepts any.
    pub issuers: Vec<String>,
    pub audience: Vec<String>,
    pub attribute: String,
    /// Whether a token is required where the metadata does not say.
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

/// The default name of the parameter that carries a token (RFC 9246 §2).
pub const ATTRIBUTE: &str = "URISigningPackage";
