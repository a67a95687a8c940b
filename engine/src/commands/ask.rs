//! `cdni-router ask`: one RI request to a downstream CDN, with the exchange printed.

use std::io::Write;
use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context as _, bail};
use cdni_policy::{Context, Decision, Downstream, Site, Step, decide, ri};

use super::ConfigFile;
use crate::control::compile::Loaded;
use crate::control::explain::Viewer;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    /// The name of the `[[dcdn]]` to ask [default: the only one with ri]
    #[arg(long, value_name = "NAME")]
    dcdn: Option<String>,
    #[command(flatten)]
    viewer: Viewer,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let snapshot = Loaded::from_file(&options.file.config)?.snapshot;
    let mut names: Vec<_> = snapshot.remotes.keys().map(|name| &**name).collect();
    names.sort_unstable();
    let name = options
        .dcdn
        .as_deref()
        .or(names.first().copied().filter(|_| names.len() == 1));
    let remote = name
        .and_then(|name| snapshot.remotes.get(name))
        .with_context(|| {
            format!("give --dcdn the name of a [[dcdn]] with ri; the file has {names:?}")
        })?;

    let mut downstream = Downstream::new(&remote.name);
    downstream.recursion = Some(remote.recursion.clone());
    let mut site = Site::new(vec![Step::Downstream(Arc::new(downstream))]);
    let request = options.viewer.request();
    site.max_hops = snapshot
        .tables
        .site(request.host)
        .and_then(|site| site.max_hops);
    let Decision::Ask(questions) = decide(&site, &request, &Context::default()) else {
        bail!("there is nothing to ask")
    };
    let mut body = Vec::new();
    questions[0].write(snapshot.tables.provider_id(), &mut body);

    let mut call = remote.call(body.clone());
    let out = &mut std::io::stdout();
    writeln!(out, "> POST {}", remote.url)?;
    for (name, value) in &call.fields {
        if *name != "authorization" {
            writeln!(out, "> {name}: {value}")?;
        }
    }
    writeln!(out, "{}\n", printable(&body))?;

    let started = Instant::now();
    let response = call.send().await.with_context(|| remote.url.to_string())?;
    let time = started.elapsed();
    if *call.current_url() != remote.url {
        writeln!(out, "Redirected to {}\n", call.current_url())?;
    }
    writeln!(out, "< {}", response.status())?;
    for (name, value) in response.headers() {
        writeln!(out, "< {name}: {}", printable(value.as_bytes()))?;
    }
    writeln!(out, "{}\n", printable(response.body()))?;
    ri::Reader::default().answer(
        &remote.recursion,
        &questions[0].subject(),
        response.status().as_u16(),
        0,
        response.body(),
    )?;
    Ok(writeln!(
        out,
        "A usable redirect, after {time:.1?} with connecting; the timeout is {:?}.",
        remote.timeout
    )?)
}

/// Returns a peer's text without the control characters that a terminal would obey.
fn printable(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).replace(|it: char| it.is_control() && it != '\n', " ")
}
