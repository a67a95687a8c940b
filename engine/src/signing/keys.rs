//! JSON Web Keys (RFC 7517), and the operations on them. A key has one algorithm, whatever a token
//! says.

use anyhow::{Context, anyhow, bail, ensure};
use aws_lc_rs::rand::{SecureRandom, SystemRandom};
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, ParsedPublicKey};
use aws_lc_rs::{aead, hmac, rsa};
use serde_json::{Value, json};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Algorithm {
    #[value(name = "ES256")]
    Es256,
    #[value(name = "RS256")]
    Rs256,
    #[value(name = "EdDSA")]
    EdDsa,
    #[value(name = "HS256")]
    Hs256,
    /// For the encrypted claims
    #[value(name = "A128GCM")]
    A128Gcm,
    /// The same, with a longer key
    #[value(name = "A256GCM")]
    A256Gcm,
}

impl Algorithm {
    pub fn name(self) -> &'static str {
        match self {
            Self::Es256 => "ES256",
            Self::Rs256 => "RS256",
            Self::EdDsa => "EdDSA",
            Self::Hs256 => "HS256",
            Self::A128Gcm => "A128GCM",
            Self::A256Gcm => "A256GCM",
        }
    }

    fn of(jwk: &Value) -> anyhow::Result<Self> {
        let text = |key| jwk[key].as_str().unwrap_or_default();
        let is_cipher =
            text("use") == "enc" || text("alg") == "dir" || text("alg").ends_with("GCM");
        let algorithm = match (text("kty"), text("crv"), is_cipher) {
            ("EC", "P-256", false) => Self::Es256,
            ("RSA", _, false) => Self::Rs256,
            ("OKP", "Ed25519", false) => Self::EdDsa,
            ("oct", _, false) => Self::Hs256,
            ("oct", _, true) if bytes(jwk, "k")?.len() == 16 => Self::A128Gcm,
            ("oct", _, true) => Self::A256Gcm,
            _ => bail!(
                "its kind is not supported; use ES256, RS256, EdDSA, HS256, A128GCM or A256GCM"
            ),
        };
        ensure!(
            ["", "dir", "Ed25519", algorithm.name()].contains(&text("alg")),
            "its alg is not supported; such a key can be {}",
            algorithm.name()
        );
        Ok(algorithm)
    }
}

/// The keys that tokens are checked with.
#[derive(Default)]
pub struct KeySet {
    pub(super) keys: Vec<Key>,
    ciphers: Vec<Cipher>,
}

/// A key for the encrypted claims.
struct Cipher {
    id: Option<String>,
    algorithm: Algorithm,
    key: aead::LessSafeKey,
}

pub(super) struct Key {
    pub id: Option<String>,
    /// The issuer that owns the key, if one is named.
    pub issuer: Option<String>,
    pub algorithm: Algorithm,
    verifying_key: VerifyingKey,
}

enum VerifyingKey {
    Public(ParsedPublicKey),
    Shared(Box<hmac::Key>),
}

impl KeySet {
    /// Adds a JWK set, one JWK, or sets by issuer as Traffic Server has them. No error shows a
    /// secret.
    pub fn add(&mut self, text: &str, may_be_short: bool) -> anyhow::Result<()> {
        for (at, (issuer, jwk)) in listed_keys(&parse(text)?)?.into_iter().enumerate() {
            self.add_key(jwk, jwk["iss"].as_str().or(issuer), may_be_short)
                .with_context(|| format!("key {}", at + 1))?;
        }
        Ok(())
    }

    /// Adds our own signing key, so that the tokens that we renew are valid here.
    pub fn trust(&mut self, signer: &Signer, issuer: &str) -> anyhow::Result<()> {
        self.add_key(&signer.jwk, Some(issuer), true)
    }

    pub fn can_verify(&self) -> bool {
        !self.keys.is_empty()
    }

    fn add_key(
        &mut self,
        jwk: &Value,
        issuer: Option<&str>,
        may_be_short: bool,
    ) -> anyhow::Result<()> {
        let id = jwk["kid"].as_str().map(String::from);
        let algorithm = Algorithm::of(jwk)?;
        let public = |key: Result<_, _>| {
            key.map(VerifyingKey::Public)
                .map_err(|_| anyhow!("it is no valid {} key", algorithm.name()))
        };
        let verifying_key = match algorithm {
            Algorithm::Es256 => public(ParsedPublicKey::new(
                &signature::ECDSA_P256_SHA256_FIXED,
                ec_point(jwk)?,
            ))?,
            Algorithm::EdDsa => {
                public(ParsedPublicKey::new(&signature::ED25519, bytes(jwk, "x")?))?
            }
            Algorithm::Rs256 => public(
                rsa_public_key(jwk)?.to_parsed_public_key(&signature::RSA_PKCS1_2048_8192_SHA256),
            )?,
            Algorithm::Hs256 => VerifyingKey::Shared(secret(jwk, may_be_short)?),
            Algorithm::A128Gcm | Algorithm::A256Gcm => {
                let cipher = if algorithm == Algorithm::A128Gcm {
                    &aead::AES_128_GCM
                } else {
                    &aead::AES_256_GCM
                };
                let key = aead::UnboundKey::new(cipher, &bytes(jwk, "k")?)
                    .map_err(|_| anyhow!("it must have 16 or 32 bytes"))?;
                self.ciphers.push(Cipher {
                    id,
                    algorithm,
                    key: aead::LessSafeKey::new(key),
                });
                return Ok(());
            }
        };
        self.keys.push(Key {
            id,
            issuer: issuer.map(String::from),
            algorithm,
            verifying_key,
        });
        Ok(())
    }

    /// Returns the content of a compact JWE (RFC 7516) whose key is used directly.
    pub(super) fn decrypt(&self, jwe: &str) -> Result<Vec<u8>, DecryptError> {
        let parts: Option<Vec<_>> = jwe
            .split('.')
            .map(|part| BASE64.decode(part.as_bytes()).ok())
            .collect();
        let Some([header, wrapped, nonce, content, tag]) = parts.as_deref() else {
            return Err(DecryptError::Invalid);
        };
        let header: Value = serde_json::from_slice(header).or(Err(DecryptError::Invalid))?;
        let is_direct = header["alg"] == "dir"
            && wrapped.is_empty()
            && header.get("zip").or(header.get("crit")).is_none();
        let mut failure = if header["enc"].is_string() {
            DecryptError::NoKey
        } else {
            DecryptError::Invalid
        };
        for Cipher { id, algorithm, key } in self.ciphers.iter().filter(|_| is_direct) {
            if header["enc"] != algorithm.name()
                || header["kid"]
                    .as_str()
                    .is_some_and(|kid| id.as_deref() != Some(kid))
            {
                continue;
            }
            let nonce =
                aead::Nonce::try_assume_unique_for_key(nonce).or(Err(DecryptError::Invalid))?;
            let protected = aead::Aad::from(jwe.split('.').next().unwrap_or_default());
            match key.open_in_place(nonce, protected, &mut [&content[..], tag].concat()) {
                Ok(plain) => return Ok(plain.to_vec()),
                Err(_) => failure = DecryptError::Invalid,
            }
        }
        Err(failure)
    }

    /// Returns `plain` as a compact JWE, encrypted with the first encryption key.
    pub fn encrypt(&self, plain: &str) -> anyhow::Result<String> {
        let Cipher { id, algorithm, key } =
            self.ciphers.first().context("there is no encryption key")?;
        let header = encoded_header(
            json!({"alg": "dir", "enc": algorithm.name()}),
            id.as_deref(),
        );
        let nonce = random::<12>()?;
        let mut content = plain.as_bytes().to_vec();
        let tag = key.seal_in_place_separate_tag(
            aead::Nonce::assume_unique_for_key(nonce),
            aead::Aad::from(&header),
            &mut content,
        )?;
        Ok(format!(
            "{header}..{}.{}.{}",
            BASE64.encode(&nonce),
            BASE64.encode(&content),
            BASE64.encode(tag.as_ref())
        ))
    }
}

#[derive(PartialEq)]
pub(super) enum DecryptError {
    NoKey,
    Invalid,
}

impl Key {
    pub fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        match &self.verifying_key {
            VerifyingKey::Public(key) => key.verify_sig(message, signature).is_ok(),
            VerifyingKey::Shared(key) => hmac::verify(key, message, signature).is_ok(),
        }
    }
}

/// The key that our tokens are made with.
pub struct Signer {
    /// The JOSE header of our tokens, in base64url.
    header: String,
    key: PrivateKey,
    jwk: Value,
}

enum PrivateKey {
    Es256(EcdsaKeyPair),
    Rs256(rsa::KeyPair),
    EdDsa(Ed25519KeyPair),
    Hs256(Box<hmac::Key>),
}

impl Signer {
    /// Reads a JWK, or a set that has just one private signing key.
    pub fn new(text: &str, may_be_short: bool) -> anyhow::Result<Self> {
        let document = parse(text)?;
        let can_sign = |jwk: &&Value| {
            jwk.get("d").is_some() || matches!(Algorithm::of(jwk), Ok(Algorithm::Hs256))
        };
        let private: Vec<_> = listed_keys(&document)?
            .into_iter()
            .map(|(_, jwk)| jwk)
            .filter(can_sign)
            .collect();
        let [jwk] = private[..] else {
            bail!(
                "it has {} private signing keys, and needs one; name the .jwk file, not the .jwks. \
                 `cdni-router sign --new-key NAME` makes one",
                private.len()
            )
        };
        let algorithm = Algorithm::of(jwk)?;
        let part = |name| bytes(jwk, name);
        let key = match algorithm {
            Algorithm::Es256 => EcdsaKeyPair::from_private_key_and_public_key(
                &signature::ECDSA_P256_SHA256_FIXED_SIGNING,
                &part("d")?,
                &ec_point(jwk)?,
            )
            .map(PrivateKey::Es256),
            Algorithm::EdDsa => Ed25519KeyPair::from_seed_and_public_key(&part("d")?, &part("x")?)
                .map(PrivateKey::EdDsa),
            Algorithm::Rs256 => rsa::KeyPair::from_components(&rsa::KeyPairComponents {
                public_key: rsa_public_key(jwk)?,
                d: part("d")?,
                p: part("p")?,
                q: part("q")?,
                dP: part("dp")?,
                dQ: part("dq")?,
                qInv: part("qi")?,
            })
            .map(PrivateKey::Rs256),
            _ => Ok(PrivateKey::Hs256(secret(jwk, may_be_short)?)),
        };
        Ok(Self {
            header: encoded_header(json!({"alg": algorithm.name()}), jwk["kid"].as_str()),
            key: key.map_err(|_| {
                anyhow!(
                    "its private and public parts make no valid {} key",
                    algorithm.name()
                )
            })?,
            jwk: jwk.clone(),
        })
    }

    /// Appends a compact JWS. If the library fails, the signature is empty, which no verifier
    /// takes.
    pub fn write_token(&self, claims: &[u8], out: &mut String) {
        let start = out.len();
        out.extend([&self.header, "."]);
        BASE64.encode_append(claims, out);
        let message = &out.as_bytes()[start..];
        let random = SystemRandom::new();
        let mut signature = arrayvec::ArrayVec::<u8, 1024>::new();
        let mut keep = |bytes: &[u8]| _ = signature.try_extend_from_slice(bytes);
        match &self.key {
            PrivateKey::Es256(key) => {
                if let Ok(signed) = key.sign(&random, message) {
                    keep(signed.as_ref());
                }
            }
            PrivateKey::EdDsa(key) => {
                if let Ok(signed) = key.try_sign(message) {
                    keep(signed.as_ref());
                }
            }
            PrivateKey::Hs256(key) => keep(hmac::sign(key, message).as_ref()),
            PrivateKey::Rs256(key) => {
                let mut bytes = vec![0; key.public_modulus_len()];
                let signed = key.sign(&signature::RSA_PKCS1_SHA256, &random, message, &mut bytes);
                if signed.is_ok() {
                    keep(&bytes);
                }
            }
        }
        out.push('.');
        BASE64.encode_append(&signature, out);
    }
}

impl std::fmt::Debug for KeySet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("KeySet")
    }
}

impl std::fmt::Debug for Signer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Signer")
    }
}

pub(super) fn random<const N: usize>() -> anyhow::Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes)?;
    Ok(bytes)
}

fn parse(text: &str) -> anyhow::Result<Value> {
    ensure!(
        !text.contains("-----BEGIN"),
        "it is PEM; a JSON Web Key is needed"
    );
    cdni_policy::check_json(text.as_bytes())?;
    Ok(serde_json::from_str(text)?)
}

/// Returns each key of `document`, with the issuer that it is filed under.
fn listed_keys(document: &Value) -> anyhow::Result<Vec<(Option<&str>, &Value)>> {
    let by_issuer = document
        .as_object()
        .into_iter()
        .flatten()
        .map(|(issuer, set)| (Some(issuer.as_str()), set));
    let sets = [(None, document)].into_iter().chain(by_issuer);
    let mut keys: Vec<_> = sets
        .flat_map(|(issuer, set)| {
            set["keys"]
                .as_array()
                .into_iter()
                .flatten()
                .map(move |jwk| (issuer, jwk))
        })
        .collect();
    if document.get("kty").is_some() {
        keys.push((None, document));
    }
    ensure!(
        !keys.is_empty(),
        "it has no key; write a JWK set: {{\"keys\": [ … ]}}"
    );
    Ok(keys)
}

fn encoded_header(mut header: Value, id: Option<&str>) -> String {
    if let Some(id) = id {
        header["kid"] = id.into();
    }
    BASE64.encode(header.to_string().as_bytes())
}

fn bytes(jwk: &Value, name: &str) -> anyhow::Result<Vec<u8>> {
    let decoded = jwk[name].as_str().and_then(|text| {
        BASE64
            .decode(text.trim().trim_end_matches('=').as_bytes())
            .ok()
    });
    decoded.with_context(|| format!("{name:?} is missing, or not base64url"))
}

fn ec_point(jwk: &Value) -> anyhow::Result<Vec<u8>> {
    Ok([vec![4], bytes(jwk, "x")?, bytes(jwk, "y")?].concat())
}

fn rsa_public_key(jwk: &Value) -> anyhow::Result<rsa::PublicKeyComponents<Vec<u8>>> {
    let n: Vec<_> = bytes(jwk, "n")?
        .into_iter()
        .skip_while(|&byte| byte == 0)
        .collect();
    ensure!(
        (256..=1024).contains(&n.len()),
        "an RSA key needs 2048 to 8192 bits"
    );
    Ok(rsa::PublicKeyComponents {
        n,
        e: bytes(jwk, "e")?,
    })
}

/// Reads an HS256 key, which must be as long as the hash (RFC 7518 §3.2) unless `may_be_short`.
fn secret(jwk: &Value, may_be_short: bool) -> anyhow::Result<Box<hmac::Key>> {
    let secret = bytes(jwk, "k")?;
    ensure!(
        secret.len() >= if may_be_short { 1 } else { 32 },
        "an HS256 key needs 32 bytes; make a longer one, or add \"short-key\" to accept"
    );
    Ok(Box::new(hmac::Key::new(hmac::HMAC_SHA256, &secret)))
}

pub(super) const BASE64: data_encoding::Encoding = data_encoding::BASE64URL_NOPAD;
