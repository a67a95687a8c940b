//! `cdni-router sign`: a signed URL, or a new key.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::Context;
use cdni_io::text;
use cdni_policy::parse_prefix;
use serde_json::{Map, Value};

use crate::base::url::Url;
use crate::signing::{self, Algorithm, KeySet, Signer};

#[derive(clap::Args)]
pub struct Options {
    /// The URL to sign
    #[arg(required_unless_present = "new_key", requires = "key")]
    url: Option<Url>,
    /// The private key to sign with
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// How long the URL is good for
    #[arg(long, default_value = "1h", value_name = "TIME", value_parser = humantime::parse_duration)]
    expires_in: Duration,
    /// How long it is not good yet
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    valid_in: Option<Duration>,
    /// Who signs
    #[arg(long)]
    issuer: Option<String>,
    /// Who is to verify
    #[arg(long)]
    audience: Option<String>,
    /// Make the token good for every URL that this POSIX pattern matches whole
    #[arg(long, value_name = "PATTERN")]
    regex: Option<String>,
    /// Make it good only once
    #[arg(long)]
    once: bool,
    /// Make it good only for these clients
    #[arg(long, value_name = "PREFIX", value_parser = parse_prefix, requires = "encrypt")]
    client: Option<ipnet::IpNet>,
    /// Whom it is for
    #[arg(long, requires = "encrypt")]
    subject: Option<String>,
    /// The key that encrypts --client and --subject
    #[arg(long, value_name = "FILE")]
    encrypt: Option<PathBuf>,
    /// Have each use renew it for this long, in the URL
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    renew: Option<Duration>,
    /// Renew it in a cookie instead, for paths that share this many segments
    #[arg(long, value_name = "N", requires = "renew")]
    cookie_depth: Option<u32>,
    /// The name of the parameter
    #[arg(long, default_value = signing::ATTRIBUTE, value_name = "NAME")]
    package_attribute: String,
    /// Make a key instead: NAME.jwk to sign with, and NAME.jwks for those who verify
    #[arg(long, value_name = "NAME", conflicts_with = "url")]
    new_key: Option<String>,
    /// The kind of key to make
    #[arg(
        long,
        default_value = "ES256",
        ignore_case = true,
        conflicts_with = "url"
    )]
    algorithm: Algorithm,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let line = match (&options.new_key, &options.url, &options.key) {
        (Some(name), ..) => new_key(Path::new(name), options.algorithm)?,
        (_, Some(url), Some(key)) => {
            let signer = Signer::new(&text::read_json(key)?, false)
                .with_context(|| key.display().to_string())?;
            signing::sign_url(
                &url.with_query(),
                options.claims()?,
                &signer,
                &options.package_attribute,
            )?
        }
        _ => anyhow::bail!("give a URL and --key, or --new-key"),
    };
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

/// Writes a new key to `name.jwk` and its verifiers' set to `name.jwks`, and returns a line that
/// says so. Neither file is overwritten.
pub fn new_key(name: &Path, algorithm: Algorithm) -> anyhow::Result<String> {
    let signing::NewKey {
        private,
        verifier_set,
    } = signing::generate(algorithm)?;
    let is_shared = private.get("k").is_some();
    let key_path = name.with_added_extension("jwk");
    let set_path = name.with_added_extension("jwks");
    anyhow::ensure!(
        !set_path.exists(),
        "{} exists; choose another name",
        set_path.display()
    );
    for (path, json, mode) in [
        (&key_path, private, 0o600),
        (
            &set_path,
            verifier_set,
            if is_shared { 0o600 } else { 0o644 },
        ),
    ] {
        let file = std::fs::File::options()
            .write(true)
            .create_new(true)
            .mode(mode)
            .open(path);
        file.and_then(|mut file| writeln!(file, "{json:#}"))
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    let note = if is_shared { ", and is as secret" } else { "" };
    Ok(format!(
        "{} is the secret key. {} is for those who verify{note}.",
        key_path.display(),
        set_path.display()
    ))
}

impl Options {
    fn claims(&self) -> anyhow::Result<Map<String, Value>> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs();
        let mut keys = KeySet::default();
        if let Some(path) = &self.encrypt {
            keys.add(&text::read_json(path)?, false)
                .with_context(|| path.display().to_string())?;
        }
        let encrypted = |plain: Option<String>| plain.map(|plain| keys.encrypt(&plain)).transpose();
        let claims: [(_, Value); _] = [
            ("exp", now.saturating_add(self.expires_in.as_secs()).into()),
            (
                "nbf",
                self.valid_in
                    .map(|time| now.saturating_add(time.as_secs()))
                    .into(),
            ),
            ("iss", self.issuer.clone().into()),
            ("aud", self.audience.clone().into()),
            (
                "jti",
                self.once
                    .then(|| format!("{:032x}", fastrand::u128(..)))
                    .into(),
            ),
            (
                "cdniuc",
                self.regex
                    .as_ref()
                    .map(|pattern| format!("regex:{pattern}"))
                    .into(),
            ),
            (
                "cdniip",
                encrypted(self.client.map(|client| client.trunc().to_string()))?.into(),
            ),
            ("sub", encrypted(self.subject.clone())?.into()),
            ("cdniets", self.renew.map(|time| time.as_secs()).into()),
            (
                "cdnistt",
                self.renew
                    .map(|_| if self.cookie_depth.is_some() { 1 } else { 2 })
                    .into(),
            ),
            ("cdnistd", self.cookie_depth.into()),
        ];
        Ok(claims
            .into_iter()
            .filter(|(_, value)| !value.is_null())
            .map(|(name, value)| (name.into(), value))
            .collect())
    }
}
