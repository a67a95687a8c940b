//! Routers that call out, and the documents and answers of those whom they call.

use serde_json::json;

use super::stand_in::cached;
use super::{Router, advertisement, cdn};

pub const OWN: &str = "302 http://own.net/a";
pub const THEIRS: &str = "302 http://isp.net/a";

/// A router that sends `v.test` to the dCDN with these `keys`, or else to `own.net`.
pub fn upstream(keys: &str) -> String {
    let rest = format!(
        "limits = {{ route-timeout = '15s' }}
        service = {{ hosts = 'v.test', route = ['isp', 'own'] }}
        pool = {{ name = 'own', surrogates = {{ host = 'own.net' }} }}
        [[dcdn]]\nname = 'isp'\n{keys}"
    );
    cdn(1, &rest)
}

/// Returns where a viewer of `v.test` is sent.
pub fn view(router: &Router) -> String {
    router.get("v.test/a", "198.51.100.1")
}

/// An RI response that sends the viewer to `isp.net`, and may not be reused.
pub fn ri_answer() -> Vec<u8> {
    let answer = json!({"http": {"sc-status": 302, "sc-(location)": "http://isp.net/a"}});
    cached(0, &answer)
}

/// An advertisement that sends the viewer to `host`.
pub fn advertising(host: &str) -> String {
    advertisement(&[(json!({"http-target": {"host": host}}), &["198.0.0.0/8"])])
}

/// `response`, from a server that closes the connection after it.
pub fn closing(mut response: Vec<u8>) -> Vec<u8> {
    response[..8].copy_from_slice(b"HTTP/1.0");
    response
}
