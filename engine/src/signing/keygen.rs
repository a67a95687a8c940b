//! Making JSON Web Keys.

use anyhow::Context;
use aws_lc_rs::encoding::{AsBigEndian, AsDer};
use aws_lc_rs::rsa;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};

use super::keys::random;
use super::{Algorithm, BASE64};

/// A new key, and the set that its verifiers need.
pub fn generate(algorithm: Algorithm) -> anyhow::Result<(Value, Value)> {
    let text = |bytes: &[u8]| BASE64.encode(bytes);
    let mut private = match algorithm {
        Algorithm::Es256 => {
            let pair = EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING)?;
            let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
            json!({"kty": "EC", "crv": "P-256", "x": text(x), "y": text(y), "d": text(pair.private_key().as_be_bytes()?.as_ref())})
        }
        Algorithm::EdDsa => {
            let seed = random::<32>()?;
            let pair = Ed25519KeyPair::from_seed_unchecked(&seed)?;
            json!({"kty": "OKP", "crv": "Ed25519", "x": text(pair.public_key().as_ref()), "d": text(&seed)})
        }
        Algorithm::Rs256 => {
            let der = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?.as_der()?;
            // RFC 5208 §5, then RFC 8017 §A.1.2.
            let inner = elements(der.as_ref())
                .flat_map(elements)
                .nth(2)
                .context("the key is not PKCS #8")?;
            let numbers = elements(inner)
                .flat_map(elements)
                .skip(1)
                .map(|number| text(number.strip_prefix(&[0]).unwrap_or(number)));
            ["n", "e", "d", "p", "q", "dp", "dq", "qi"]
                .into_iter()
                .zip(numbers)
                .chain([("kty", "RSA".into())])
                .collect()
        }
        Algorithm::A128Gcm => json!({"kty": "oct", "k": text(&random::<16>()?)}),
        Algorithm::Hs256 | Algorithm::A256Gcm => json!({"kty": "oct", "k": text(&random::<32>()?)}),
    };
    private["alg"] = algorithm.name().into();
    private["kid"] = text(&random::<9>()?).into();
    private["use"] = if algorithm.name().ends_with("GCM") {
        "enc"
    } else {
        "sig"
    }
    .into();
    let mut public = private.clone();
    public.as_object_mut().into_iter().for_each(|members| {
        members.retain(|name, _| !["d", "p", "q", "dp", "dq", "qi"].contains(&name.as_str()))
    });
    Ok((private, json!({"keys": [public]})))
}

/// The contents of the DER elements that follow each other in `der`.
fn elements(mut der: &[u8]) -> impl Iterator<Item = &[u8]> {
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
