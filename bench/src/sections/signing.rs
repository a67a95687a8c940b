//! This section measures what loop marks, several locations and signatures add to a redirect.

use std::hint::black_box;
use std::process::Command;
use std::time::Duration;

use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, ParsedPublicKey};
use aws_lc_rs::{hmac, rand::SystemRandom, rsa};
use cdni_io::process::thread_time;

use super::{Bench, count_row, ratio};
use crate::load::{self, HTTP, Traffic};
use crate::probe::PATH;
use crate::process;
use crate::servers::{Door, HOST, Site, ZONE};
use crate::tools::{self, Cpus};

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    let plain = bench.servers(Door::Http)?[0];
    let marked = bench.start_router(&format!(
        "service = [{{ hosts = '{HOST}', route = ['table', 'again', 'rest'], multi-location = true }}]
        dcdn = [{{ name = 'table', fci = 'fci.json', loop-marks = true }}, {{ name = 'again', fci = 'fci.json', loop-marks = true }}]"
    ))?;
    let traffic = Traffic {
        keys: "path = '/vod/1/movie.mp4?uCDN-Provider-ID=100:0&MaxNumRedHops=9'",
        ..HTTP
    };
    let [with_marks, without] = bench.efficiency_pair([(traffic, &marked), (HTTP, plain)])?;
    let row = count_row(HTTP.name, with_marks, without);
    bench.document.table(
        "marks",
        &[
            "kind of request",
            "requests per CPU-second, with marks",
            "requests per CPU-second, plain",
            "with marks ÷ plain",
        ],
        &[row],
    )?;

    let mut rows = Vec::new();
    for algorithm in ["ES256", "EdDSA", "RS256", "HS256"] {
        let site = Site::new()?;
        let sign = |arguments: &[&str]| {
            process::run(
                Command::new(tools::workspace_binary("cdni-router")?)
                    .arg("sign")
                    .args(arguments)
                    .current_dir(site.folder()),
            )
        };
        sign(&["--new-key", "k", "--algorithm", algorithm])?;
        let (url, _) = sign(&["--key", "k.jwk", &format!("http://paid.{ZONE}{PATH}")])?;
        let keys = format!(
            "host = 'paid.{ZONE}'\npath = '{}'",
            &url.trim()[url.find(PATH).unwrap_or(0)..]
        )
        .leak();
        let routes = format!(
            "[[service]]\nhosts = 'paid.{ZONE}'\nroute = 'rest'\nsigning = {{ verify = 'k.jwks', sign = 'k.jwk' }}"
        );
        let server = bench.start_fixed_router(site, Cpus::Server, &routes)?;
        let times = bench.medians(
            &[Some(Traffic { keys, ..HTTP }), Some(HTTP), None],
            |traffic| match traffic {
                Some(traffic) => {
                    Ok(1e6 / load::run(&[(*traffic, &server)], None, bench.time)?.efficiency())
                }
                None => library_time(algorithm, bench.time),
            },
        )?;
        let cells = times.iter().map(|time| format!("{time:.1}"));
        rows.push(
            [algorithm.into()]
                .into_iter()
                .chain(cells)
                .chain([ratio(times[0], times[1] + times[2])])
                .collect(),
        );
    }
    bench.document.table(
        "signing",
        &[
            "algorithm",
            "µs for a signed redirect",
            "µs for a plain redirect",
            "µs for a bare verify and sign",
            "signed ÷ (plain + bare)",
        ],
        &rows,
    )
}

/// Returns the microseconds that the library takes to sign a token's worth of bytes, and to verify
/// that.
fn library_time(algorithm: &str, time: Duration) -> anyhow::Result<f64> {
    let message = [7; 200];
    let random = SystemRandom::new();
    let sign_and_verify: Box<dyn Fn() -> Result<(), aws_lc_rs::error::Unspecified>> =
        match algorithm {
            "ES256" => {
                let pair = EcdsaKeyPair::generate(&signature::ECDSA_P256_SHA256_FIXED_SIGNING)?;
                let public =
                    ParsedPublicKey::new(&signature::ECDSA_P256_SHA256_FIXED, pair.public_key())?;
                Box::new(move || {
                    public.verify_sig(&message, pair.sign(&random, &message)?.as_ref())
                })
            }
            "EdDSA" => {
                let pair = Ed25519KeyPair::generate()?;
                let public = ParsedPublicKey::new(&signature::ED25519, pair.public_key())?;
                Box::new(move || public.verify_sig(&message, pair.sign(&message).as_ref()))
            }
            "RS256" => {
                let pair = rsa::KeyPair::generate(rsa::KeySize::Rsa2048)?;
                let public = ParsedPublicKey::new(
                    &signature::RSA_PKCS1_2048_8192_SHA256,
                    pair.public_key(),
                )?;
                Box::new(move || {
                    let mut bytes = [0; 256];
                    pair.sign(&signature::RSA_PKCS1_SHA256, &random, &message, &mut bytes)?;
                    public.verify_sig(&message, &bytes)
                })
            }
            _ => {
                let key = hmac::Key::new(hmac::HMAC_SHA256, &[1; 32]);
                Box::new(move || {
                    hmac::verify(
                        &key,
                        &message,
                        hmac::sign(&key, black_box(&message)).as_ref(),
                    )
                })
            }
        };
    let started = thread_time();
    let mut count = 0.0;
    while thread_time() - started < time {
        for _ in 0..100 {
            sign_and_verify()?;
        }
        count += 100.0;
    }
    Ok((thread_time() - started).as_secs_f64() * 1e6 / count)
}
