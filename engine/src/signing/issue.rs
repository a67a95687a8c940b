//! Making tokens: for a viewer's next hop, for renewal, and for `cdni-router sign`.

use std::borrow::Cow;
use std::rc::Rc;

use cdni_policy::{Marks, Uri};

use super::claims::{COOKIE_TRANSPORT, Members, QUERY_TRANSPORT, write_member};
use super::container::{Containers, normalised};
use super::package::Package;
use super::{Signer, Signing, hash_of};

/// A token that has been verified, with the request that it came in.
pub struct VerifiedToken<'a> {
    pub(super) signing: &'a Signing,
    pub(super) attribute: &'a str,
    pub(super) containers: Rc<Containers>,
    pub(super) claims: Vec<u8>,
    pub(super) token: Cow<'a, str>,
    /// Where the token stood in the URI. It is `None` if the token came in a cookie.
    pub(super) package: Option<Package<'a>>,
    /// The request's URI without the token, normalised.
    pub(super) uri: String,
    pub(super) target: String,
    pub(super) now: u64,
}

impl VerifiedToken<'_> {
    /// The path and query, without the token.
    pub fn target(&self) -> &str {
        &self.target
    }

    /// Puts a token into the URL that starts at `start`. If that ends in the viewer's own path, the
    /// token stands where theirs did: one in the path is inherited by relative URLs.
    pub fn sign(&self, url: &mut String, start: usize) {
        if let Some(cut) =
            Package::find(&url[start..], self.attribute, false).map(|theirs| theirs.cut)
        {
            url.replace_range(start + cut.start..start + cut.end, "");
        }
        let mut token = String::with_capacity(512);
        match self
            .signing
            .signer
            .as_ref()
            .zip(Members::parse(&self.claims))
        {
            None => token += &self.token,
            Some((signer, claims)) => {
                // A transit CDN may have put marks into its answer.
                let new =
                    normalised(Marks::default().take_query(&url[start..], &mut String::new()));
                let container = claims.text("cdniuc").flatten();
                let container =
                    self.containers
                        .refit(container.as_deref(), &self.uri, &new, &self.target);
                self.write_token(
                    signer,
                    &claims,
                    &container,
                    claims.get("cdnistt") == Some(Some(QUERY_TRANSPORT)),
                    &mut token,
                );
            }
        }
        match self
            .package
            .as_ref()
            .filter(|_| self.target.starts_with('/') && url[start..].ends_with(&self.target))
        {
            Some(Package {
                cut, before, after, ..
            }) => url.insert_str(
                url.len() - self.target.len() + cut.start,
                &[*before, &*token, *after].concat(),
            ),
            None => url.extend([separator(&url[start..]), self.attribute, "=", &token]),
        }
    }

    /// The `Set-Cookie` value that renews the token (RFC 9246 §3.3), if it asks for that.
    pub fn cookie(&self) -> Option<String> {
        memchr::memmem::find(&self.claims, b"cdnistt")?;
        let signer = self.signing.signer.as_ref()?;
        let claims = Members::parse(&self.claims)?;
        if claims.get("cdnistt") != Some(Some(COOKIE_TRANSPORT)) {
            return None;
        }
        let uri = Uri::parse(&self.uri)?;
        let depth = claims.get("cdnistd").flatten().unwrap_or(0);
        let segments: Vec<_> = uri
            .target
            .split('?')
            .next()?
            .split('/')
            .skip(1)
            .take(depth)
            .collect();
        let path = Some(segments.join("/"))
            .filter(|path| segments.len() == depth && !path.contains(';'))?;
        let mut cookie = format!("{}=", self.attribute);
        let container = self.containers.refit(
            claims.text("cdniuc").flatten().as_deref(),
            &self.uri,
            &self.uri,
            &self.target,
        );
        self.write_token(signer, &claims, &container, true, &mut cookie);
        let secure = if uri.scheme == cdni_policy::Scheme::Https {
            "; Secure; SameSite=None"
        } else {
            ""
        };
        Some(format!("{cookie}; Path=/{path}; HttpOnly{secure}"))
    }

    /// Appends a new token with the old one's claims. RFC 9246 §2.1 says of each claim whether it
    /// is copied. `aud` named us, so it is left out.
    fn write_token(
        &self,
        signer: &Signer,
        claims: &Members<'_>,
        container: &str,
        renews: bool,
        out: &mut String,
    ) {
        let mut json = Vec::with_capacity(self.claims.len() + 128);
        json.push(b'{');
        let replaced: &[&str] = if renews {
            &["iss", "iat", "aud", "cdniuc", "exp"]
        } else {
            &["iss", "iat", "aud", "cdniuc"]
        };
        claims.write_except(replaced, &mut json);
        if let Some(seconds) = claims.get::<f64>("cdniets").flatten().filter(|_| renews) {
            write_member(&mut json, "exp", &self.now.saturating_add(seconds as u64));
        }
        if claims.has("iat") {
            write_member(&mut json, "iat", &self.now);
        }
        write_member(&mut json, "iss", &self.signing.issuer);
        write_member(&mut json, "cdniuc", container);
        json.pop();
        json.push(b'}');
        signer.write_token(&json, out);
    }
}

/// Returns `url` with a token of these claims. Unless they have a container, the token is for this
/// URL alone.
pub fn sign_url(
    url: &str,
    mut claims: serde_json::Map<String, serde_json::Value>,
    signer: &Signer,
    attribute: &str,
) -> anyhow::Result<String> {
    let uri = normalised(url);
    let container = claims
        .entry("cdniuc")
        .or_insert_with(|| hash_of(&uri).into());
    anyhow::ensure!(
        Containers::default().matches(container.as_str().unwrap_or_default(), &uri),
        "the pattern is invalid, or does not match the whole of {uri}"
    );
    let mut signed = [url, separator(url), attribute, "="].concat();
    signer.write_token(&serde_json::to_vec(&claims)?, &mut signed);
    Ok(signed)
}

fn separator(url: &str) -> &'static str {
    if url.contains('?') { "&" } else { "?" }
}
