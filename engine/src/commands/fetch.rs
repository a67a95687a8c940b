//! `cdni-router fetch`: a client that follows redirects, and tries the next `M-Location` when one
//! fails.

use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use cdni_io::tls;
use http_body_util::BodyExt;
use hyper::body::Incoming;

use crate::base::url::Url;
use crate::control::outbound::client::{Call, within};

#[derive(clap::Args)]
pub struct Options {
    url: Url,
    /// Save the content; - is standard output [default: only count it]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// A header for every request, like 'X-Forwarded-For: 198.51.100.7'
    #[arg(short = 'H', long, value_parser = parse_header)]
    header: Vec<(String, String)>,
    /// Connect to this address for that host and port; * is any host
    #[arg(long, value_name = "HOST:PORT:ADDRESS", value_parser = parse_resolve)]
    resolve: Vec<(String, SocketAddr)>,
    /// Trust these authorities instead of the system's
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// How long a server may stay silent
    #[arg(long, default_value = "5s", value_parser = humantime::parse_duration)]
    timeout: Duration,
    /// The most requests to make
    #[arg(long, default_value_t = 30)]
    max_requests: usize,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let authorities = options
        .ca
        .as_deref()
        .map(tls::read_authorities)
        .transpose()?;
    let tls = authorities
        .map(|authorities| tls::client_config(authorities, None))
        .transpose()?;
    let is_piped = options
        .output
        .as_ref()
        .is_some_and(|path| path.as_os_str() == "-");
    let mut report: Box<dyn Write> = if is_piped {
        Box::new(std::io::stderr())
    } else {
        Box::new(std::io::stdout())
    };

    // Depth first: a location's own alternatives come before the next of its neighbours.
    let mut untried = vec![options.url.clone()];
    let mut tried = Vec::new();
    while let Some(url) = untried.pop() {
        if tried.contains(&url) {
            continue;
        }
        if tried.len() == options.max_requests {
            bail!("no content after {} requests", tried.len());
        }
        tried.push(url.clone());
        let mut call = Call::get(&url, options.timeout, 0);
        let is_for = |(host, to): &&(String, SocketAddr)| {
            to.port() == url.port()
                && (host == "*" || url.endpoint.authority().split(':').next() == Some(host))
        };
        call.tls = tls.clone();
        call.address = options.resolve.iter().find(is_for).map(|&(_, to)| to);
        // Credentials are for the origin that was named.
        let may_send = |name: &str| {
            url.same_origin(&options.url) || !["authorization", "cookie"].contains(&name)
        };
        call.fields = options
            .header
            .iter()
            .filter(|(name, _)| may_send(name))
            .map(|(name, value)| (name.as_str(), value.clone()))
            .collect();

        let started = Instant::now();
        let result = call.open().await;
        let shown = url.with_query();
        let time = format!("{:8.1} ms", started.elapsed().as_secs_f64() * 1e3);
        let response = match result {
            Ok(response) => response,
            Err(error) => {
                writeln!(report, "---{time}  {shown}  failed: {error:#}")?;
                continue;
            }
        };
        writeln!(report, "{}{time}  {shown}", response.status().as_u16())?;
        if response.status().is_success() {
            let mut sink: Box<dyn Write> = match &options.output {
                _ if is_piped => Box::new(std::io::stdout()),
                Some(path) => Box::new(
                    std::fs::File::create(path)
                        .with_context(|| format!("cannot write {}", path.display()))?,
                ),
                None => Box::new(std::io::sink()),
            };
            match copy(response.into_body(), &mut sink, options.timeout).await {
                Ok(length) => return Ok(writeln!(report, "{length} bytes")?),
                Err(error) if is_piped => return Err(error),
                Err(error) => writeln!(report, "the content broke off: {error:#}")?,
            }
        } else if response.status().is_redirection() {
            let values = ["location", "m-location"]
                .into_iter()
                .flat_map(|name| response.headers().get_all(name));
            let listed = values
                .filter_map(|value| value.to_str().ok())
                .flat_map(str::split_ascii_whitespace);
            let locations: Vec<_> = listed
                .filter_map(|location| url.join(location).ok())
                .collect();
            untried.extend(locations.into_iter().rev());
        }
    }
    bail!("no location gave the content")
}

async fn copy(
    mut body: Incoming,
    sink: &mut dyn Write,
    timeout: Duration,
) -> anyhow::Result<usize> {
    let mut length = 0;
    while let Some(frame) = within(timeout, async { Ok(body.frame().await.transpose()?) }).await? {
        let data = frame.into_data().unwrap_or_default();
        sink.write_all(&data)?;
        length += data.len();
    }
    Ok(length)
}

fn parse_header(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once(':').ok_or("write it as 'Name: value'")?;
    Ok((name.trim().to_ascii_lowercase(), value.trim().into()))
}

fn parse_resolve(text: &str) -> Result<(String, SocketAddr), &'static str> {
    let read = || {
        let (host, rest) = text.split_once(':')?;
        let (port, address) = rest.split_once(':')?;
        let address: IpAddr = address.trim_matches(['[', ']']).parse().ok()?;
        Some((
            host.to_ascii_lowercase(),
            (address, port.parse().ok()?).into(),
        ))
    };
    read().ok_or("write it like video.example.com:80:127.0.0.1")
}
