//! This section measures HTTPS and HTTP/2, with one certificate, key exchange and cipher for both
//! servers.

use anyhow::Context;

use super::{Bench, count_row};
use crate::load::{self, HTTP, Traffic};
use crate::probe::PATH;
use crate::process;
use crate::servers::{HOST, Kind, Server, Site, nginx, router};
use crate::tools::{Cpus, H2LOAD, NGINX, OPENSSL, pinned};

/// Writes a scenario's keys for TLS with one key exchange. Offered several key exchanges, the two
/// servers would choose different ones.
macro_rules! tls {
    ($group:literal, $more:literal) => {
        concat!(
            "tls = true\nca = 'cert.pem'\nkey-exchange = '",
            $group,
            "'\n",
            $more
        )
    };
}

pub fn run(bench: &Bench) -> anyhow::Result<()> {
    if ![NGINX, OPENSSL, H2LOAD]
        .into_iter()
        .all(|tool| tool.is_there())
    {
        return Ok(());
    }
    let ours = Site::new()?;
    let theirs = Site::new()?;
    let request = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=bench -addext subjectAltName=DNS:{HOST} -addext basicConstraints=CA:FALSE -keyout key.pem -out cert.pem"
    );
    process::run(
        OPENSSL
            .command()?
            .args(request.split(' '))
            .current_dir(ours.folder()),
    )?;
    for name in ["key.pem", "cert.pem"] {
        std::fs::copy(ours.folder().join(name), theirs.folder().join(name))?;
    }
    ours.write("fci.json", |file| {
        router::write_advertisement(file, &bench.table)
    })?;
    let ours = bench.start_router_at(ours, &format!("certificate = {{ cert = 'cert.pem', key = 'key.pem' }}
        service = {{ hosts = '{HOST}', route = ['table', 'rest'] }}\ndcdn = {{ name = 'table', fci = 'fci.json' }}"))?;
    let command = nginx::prepare(
        &theirs,
        &bench.table,
        &format!(
            "listen {} ssl http2 backlog=4096; ssl_certificate cert.pem; ssl_certificate_key key.pem;
        ssl_protocols TLSv1.3; ssl_ecdh_curve X25519:secp384r1; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;",
            theirs.https()
        ),
    )?;
    let theirs = Server::start(Kind::Nginx, theirs, command, &bench.clients)?;

    let mut rows = Vec::new();
    for (name, keys) in [
        ("HTTPS, keep-alive", tls!("x25519", "")),
        (
            "a full handshake each, X25519",
            tls!("x25519", "no-keep-alive = true\nno-resumption = true"),
        ),
        (
            "a resumed handshake each, X25519",
            tls!("x25519", "no-keep-alive = true"),
        ),
        (
            "a full handshake each, P-384",
            tls!("p384", "no-keep-alive = true\nno-resumption = true"),
        ),
        (
            "a resumed handshake each, P-384",
            tls!("p384", "no-keep-alive = true"),
        ),
    ] {
        // In short rounds, each connection's first handshake would weigh on the figure.
        let figures = bench.medians(&[&ours, &theirs], |&server| {
            Ok(load::run(
                &[(Traffic { name, keys, ..HTTP }, server)],
                None,
                bench.time,
            )?
            .efficiency())
        })?;
        rows.push(count_row(name, figures[0], figures[1]));
    }
    for streams in [1, 16] {
        let figures = bench.medians(&[&ours, &theirs], |server| http2(bench, server, streams))?;
        rows.push(count_row(
            &format!("HTTP/2, {streams} at a time on each connection"),
            figures[0],
            figures[1],
        ));
    }
    bench.document.table(
        "secure",
        &[
            "kind of request",
            "cdni-router's requests per CPU-second",
            "nginx's requests per CPU-second",
            "cdni-router ÷ nginx",
        ],
        &rows,
    )
}

/// Returns the redirects per CPU-second of the server. h2load poses as one client, and checks only
/// the status.
fn http2(bench: &Bench, server: &Server, streams: u32) -> anyhow::Result<f64> {
    let mut command = pinned(Cpus::Load, H2LOAD.path()?)?;
    command.args([
        "--groups=X25519",
        "-c",
        "64",
        "-m",
        &streams.to_string(),
        "-D",
        &bench.time.as_secs().max(1).to_string(),
        "-H",
        &format!(":authority: {HOST}"),
    ]);
    command.args([
        "-H",
        &format!("x-forwarded-for: {}", bench.clients[0].subnet.addr()),
        &format!("https://{}{PATH}", server.site.https()),
    ]);
    let before = server.process().cpu_time();
    let (report, _) = process::run(&mut command)?;
    let redirects = report
        .split_once(" 3xx, 0 4xx, 0 5xx")
        .and_then(|(front, _)| front.rsplit(' ').next()?.parse::<f64>().ok());
    Ok(
        redirects.with_context(|| format!("not only redirects:\n{report}"))?
            / (server.process().cpu_time() - before).as_secs_f64(),
    )
}
