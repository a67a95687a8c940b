//! URI signing (RFC 9246): verifying the token that a viewer brings, and making the one for their
//! next hop.

mod claims;
mod container;
mod issue;
mod keygen;
mod keys;
mod package;
mod rejection;
mod replay;
mod settings;
mod verify;

use container::hash_of;
pub use issue::{VerifiedToken, sign_url};
pub use keygen::{NewKey, generate};
use keys::BASE64;
pub use keys::{Algorithm, KeySet, Signer};
use rejection::{Rejection, reject};
pub use settings::{ATTRIBUTE, Leniency, Signing};
pub use verify::{SignedRequest, Verifier};
