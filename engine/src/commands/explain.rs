//! `cdni-router explain`.

use std::io::Write;

use cdni_policy::{Refusal, ri};

use super::ConfigFile;

use crate::config::Pool;
use crate::control::compile::Reloader;
use crate::control::explain::{Explanation, Replies, Viewer};
use crate::control::feeds::poll_readings;
use crate::control::state::Handle;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    file: ConfigFile,
    #[command(flatten)]
    viewer: Viewer,
    /// Fetch documents, probe surrogates and ask dCDNs, as the router would
    #[arg(long)]
    online: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let (reloader, loaded) = Reloader::start(&options.file.config)?;
    if !options.json {
        for warning in &loaded.warnings {
            writeln!(std::io::stderr(), "warning: {warning}")?;
        }
    }
    let handle = Handle::spawn(reloader, loaded);
    let feeds = handle.feeds().await;
    if options.online {
        handle.call(|state| state.watch()).await;
        handle.await_first_results().await;
        let config = handle.config().await;
        let load_sources = config.sources().filter(|it| it.key.kind.is_load());
        for feed in load_sources.filter_map(|source| feeds.get(source)) {
            poll_readings(feed.clone()).await;
        }
    }
    let snapshot = handle.call(|state| state.preview()).await;
    let config = &snapshot.config;

    let mut replies = Replies::new();
    let mut notes = Vec::new();
    let mut explanation = loop {
        let mut explanation = Explanation::new(&snapshot, &options.viewer, &replies);
        if !options.online || explanation.unasked.is_empty() {
            break explanation;
        }
        let request = explanation.unasked.remove(0);
        let remote = &snapshot.remotes[request.dcdn.as_str()];
        let reply = match remote.call(request.body).send().await {
            Ok(response) => ri::Reader::default()
                .answer(
                    &remote.recursion,
                    &request.subject,
                    response.status().as_u16(),
                    u32::MAX,
                    response.body(),
                )
                .map_err(|failure| (failure.refusal(), failure.to_string())),
            Err(error) => Err((Refusal::DownstreamFailed, format!("{error:#}"))),
        };
        if let Err((_, cause)) = &reply {
            notes.push(format!("{}: {cause}", request.dcdn));
        }
        replies.insert(request.dcdn, reply.map_err(|(refusal, _)| refusal));
    };
    for source in config.sources() {
        if feeds.content(source).is_none() {
            notes.push(format!("there is no copy of {}", source.key.location));
        }
    }
    let has_probes = config.pools.iter().any(|pool| pool.health.check.is_some())
        || config.dcdns.iter().any(|dcdn| dcdn.health.check.is_some());
    if !options.online && (!notes.is_empty() || !snapshot.remotes.is_empty() || has_probes) {
        notes.push("nothing was fetched, probed or asked; --online does that".into());
    }
    let sheds = |pool: &Pool| pool.compiled.admitted().any(|share| share < 1.0);
    if config.pools.iter().any(sheds) {
        notes.push("what is shed is estimated from one reading; the /explain of a running router has its real shares".into());
    }
    for note in notes {
        explanation.note(note);
    }
    let text = if options.json {
        serde_json::to_string_pretty(&explanation)?
    } else {
        explanation.to_string()
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}
