//! `cdni-router explain`.

use std::io::Write;

use cdni_policy::{Refusal, ri};

use super::ConfigFile;
use crate::base::lock::locked;
use crate::control::State;
use crate::control::compile::Loaded;
use crate::control::explain::{Explanation, Replies, Viewer};
use crate::snapshot::Snapshot;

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
    let loaded = Loaded::from_file(&options.file.config)?;
    loaded
        .warnings
        .iter()
        .try_for_each(|warning| writeln!(std::io::stderr(), "warning: {warning}"))?;
    let state = State::new(options.file.config.clone(), loaded);
    let (config, mut feeds) = (state.config(), locked(&state.feeds).clone());
    if options.online {
        state.watch(&config, &mut feeds);
        State::hear_from(&feeds, |_| true).await;
        state.settle(&feeds).await;
    }
    locked(&state.monitor).apply(&config, &feeds);
    let snapshot = Snapshot::new(config.clone(), state.snapshot.load().zones.clone(), &feeds);

    let (mut replies, mut notes) = (Replies::new(), Vec::new());
    let mut explanation = loop {
        let mut explanation = Explanation::new(&snapshot, &options.viewer, &replies);
        let Some((name, subject, body)) = explanation
            .unasked
            .drain(..)
            .next()
            .filter(|_| options.online)
        else {
            break explanation;
        };
        let remote = &snapshot.remotes[name.as_str()];
        let reply = match remote.call(body).send().await {
            Ok(response) => ri::Reader::default()
                .answer(
                    &remote.recursion,
                    &subject,
                    response.status().as_u16(),
                    u32::MAX,
                    response.body(),
                )
                .map_err(|failure| (failure.refusal(), failure.to_string())),
            Err(error) => Err((Refusal::DownstreamFailed, format!("{error:#}"))),
        };
        notes.extend(
            reply
                .as_ref()
                .err()
                .map(|(_, cause)| format!("{name}: {cause}")),
        );
        replies.insert(name, reply.map_err(|(refusal, _)| refusal));
    };
    let missing = config
        .sources()
        .filter(|source| feeds.content(source).is_none());
    notes.extend(missing.map(|source| format!("there is no copy of {}", source.key.location)));
    if !options.online
        && (!notes.is_empty()
            || !snapshot.remotes.is_empty()
            || config.pools.iter().any(|pool| pool.health.check.is_some()))
    {
        notes.push("nothing was fetched, probed or asked; --online does that".into());
    }
    notes.into_iter().for_each(|note| explanation.note(note));
    let text = if options.json {
        serde_json::to_string_pretty(&explanation)?
    } else {
        explanation.to_string()
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}
