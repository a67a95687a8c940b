//! Making JSON Web Keys.

use anyhow::Context;
use aws_lc_rs::encoding::{AsBigEndian, AsDer};
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

use super::keys::random;
use super::{Algorithm, BASE64};

/// A key that has just been made.
pub struct NewKey {
    /// The JWK, with its private parts.
    pub private: Value,
    /// The JWK set that verifiers need. For a symmetric key it holds the secret too.
    pub verifier_set: Value,
}

pub fn generate(algorithm: Algorithm) -> anyhow::Result<NewKey> {
    let base64 = |bytes: &[u8]| BASE64.encode(bytes);
    let mut private = match algorithm {
        Algorithm::Es256 => {
            let pair = EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING)?;
            let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
            json!({
                "kty": "EC",
                "crv": "P-256",
                "x": base64(x),
                "y": base64(y),
                "d": base64(pair.private_key().as_be_bytes()?.as_ref()),
            })
        }
        Algorithm::EdDsa => {
            let seed = random::<32>()?;
            let pair = Ed25519KeyPair::from_seed_unchecked(&seed)?;
            json!({
                "kty": "OKP",
                "crv": "Ed25519",
                "x": base64(pair.public_key().as_ref()),
                "d": base64(&seed),
            })
        }
        Algorithm::Rs256 => {
            let der = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?.as_der()?;
            // RFC 5208 §5, then RFC 8017 §A.1.2.
            let inner = der_elements(der.as_ref())
                .flat_map(der_elements)
                .nth(2)
                .context("the key is not PKCS #8")?;
            let numbers = der_elements(inner)
                .flat_map(der_elements)
                .skip(1)
                .map(|number| base64(number.strip_prefix(&[0]).unwrap_or(number)));
            ["n", "e", "d", "p", "q", "dp", "dq", "qi"]
                .into_iter()
                .zip(numbers)
                .chain([("kty", "RSA".into())])
                .collect()
        }
        Algorithm::A128Gcm => json!({"kty": "oct", "k": base64(&random::<16>()?)}),
        Algorithm::Hs256 | Algorithm::A256Gcm => {
            json!({"kty": "oct", "k": base64(&random::<32>()?)})
        }
    };
    private["alg"] = algorithm.name().into();
    private["kid"] = base64(&random::<9>()?).into();
    private["use"] = if algorithm.name().ends_with("GCM") {
        "enc"
    } else {
        "sig"
    }
    .into();
    let mut public = private.clone();
    if let Some(members) = public.as_object_mut() {
        members.retain(|name, _| !["d", "p", "q", "dp", "dq", "qi"].contains(&name.as_str()));
    }
    Ok(NewKey {
        private,
        verifier_set: json!({"keys": [public]}),
    })
}

/// The contents of the DER elements that follow each other in `der`.
fn der_elements(mut der: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = match *der {
            [_, 0x82, high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]), rest),
            [_, 0x81, length, ref rest @ ..] | [_, length, ref rest @ ..] => (length.into(), rest),
            _ => return None,
        };
        let content;
        (content, der) = rest.split_at_checked(length.into())?;
        Some(content)
    })
}
