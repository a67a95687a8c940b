//! This module takes each door, scenario and contender in turn, and hands out the results.

use anyhow::{bail, ensure};
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::LocalSet;

use super::contender::Contender;
use super::deployment::Deployment;
use super::options::{Door, Options, chosen, flag_value};
use super::record::Record;
use super::report::{self, Report};
use super::scenario::Scenario;
use super::{namespace, play, plot, score};
use crate::document::Document;
use crate::progress;
use crate::tools::{self, GDNSD, NGINX, UNBOUND};

/// A trial is one scenario, played at one door of one contender.
#[derive(Clone, Copy)]
struct Trial {
    door: Door,
    scenario: Scenario,
    contender: Contender,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    if !options.in_namespace {
        prepare(options)?;
        return namespace::enter();
    }
    namespace::raise_loopback()?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    LocalSet::new().block_on(&runtime, async {
        // A signal drops the running deployment, which ends its servers and removes their files.
        let mut interrupt = signal(SignalKind::interrupt())?;
        let mut terminate = signal(SignalKind::terminate())?;
        tokio::select! {
            result = run_doors(options) => result,
            _ = interrupt.recv() => bail!("interrupted"),
            _ = terminate.recv() => bail!("terminated"),
        }
    })
}

/// Finds what would fail only after minutes, and builds the router while there is still a network.
fn prepare(options: &Options) -> anyhow::Result<()> {
    NGINX.path()?;
    if chosen(&options.door).contains(&Door::Dns) {
        UNBOUND.path()?;
    } else {
        let has_http = |contender: &Contender| contender.has(Door::Http);
        ensure!(
            chosen(&options.contender).iter().any(has_http),
            "gdnsd has no HTTP door"
        );
    }
    if let Some(folder) = &options.keep {
        std::fs::create_dir_all(folder)?;
    }
    match &options.router {
        Some(path) => ensure!(path.is_file(), "there is no router at {}", path.display()),
        None if cfg!(debug_assertions) => bail!("measure a release build, or give --router"),
        None => tools::build()?,
    }
    Ok(())
}

async fn run_doors(options: &Options) -> anyhow::Result<()> {
    println!("{}\n", report::settings(options));
    let document = Document::new(options.write_docs);
    for door in chosen(&options.door) {
        let mut contenders = chosen(&options.contender);
        contenders.retain(|&it| it.has(door) && (it != Contender::Gdnsd || GDNSD.is_there()));
        if contenders.is_empty() {
            continue;
        }
        let mut report = Report::new(&contenders);
        let mut images = String::new();
        let scenarios = chosen(&options.scenario);
        let mut played = 0;
        for &scenario in &scenarios {
            let mut records = Vec::new();
            for &contender in &contenders {
                let trial = Trial {
                    door,
                    scenario,
                    contender,
                };
                progress::begin(played, scenarios.len() * contenders.len(), trial.title());
                played += 1;
                let record = trial.play(options).await?;
                if trial.is_shown() {
                    let chart = plot::chart(trial.title(), scenario, &record);
                    document.plot(&trial.file_name(), &chart)?;
                    images += &format!("\n![{}](plots/{}.svg)", chart.title, trial.file_name());
                }
                records.push(record);
            }
            let table = report.add(scenario, &records, options);
            println!("By {}:\n\n{table}", flag_value(door).to_uppercase());
        }
        let name = format!("fleet-{}", flag_value(door));
        let text = report.to_markdown(options);
        document.replace(&name, &format!("{text}{images}\n"))?;
    }
    Ok(())
}

impl Trial {
    async fn play(self, options: &Options) -> anyhow::Result<Record> {
        let mut deployment = Deployment::start(self.door, self.contender, self.scenario, options)?;
        let record = play::play(&mut deployment, self.door, self.scenario, options).await?;
        let late = score::late(&record);
        if late.is_met() == Some(false) {
            eprintln!(
                "warning: {:.1}% of the viewers fell behind their schedule, so these figures are \
                 not to be trusted; free the machine, or give a longer --interval",
                late.value
            );
        }
        if let Some(folder) = &options.keep {
            let file = |extension| folder.join(self.file_name()).with_extension(extension);
            let chart = plot::chart(self.title(), self.scenario, &record);
            std::fs::write(file("svg"), chart.to_svg())?;
            std::fs::write(file("csv"), plot::csv(self.scenario, &record))?;
            std::fs::write(file("log"), deployment.replicas_logs())?;
        }
        Ok(record)
    }

    /// Tells whether the docs have its plot.
    fn is_shown(self) -> bool {
        match self.scenario {
            Scenario::Crowd => true,
            Scenario::PoolDies | Scenario::Overload => self.contender == Contender::Load,
            Scenario::Steady | Scenario::PartnerDies => false,
        }
    }

    fn title(self) -> String {
        let door = flag_value(self.door).to_uppercase();
        format!(
            "{}: {door}, {}",
            self.scenario.title(),
            self.contender.title()
        )
    }

    fn file_name(self) -> String {
        format!(
            "fleet-{}-{}-{}",
            flag_value(self.door),
            flag_value(self.scenario),
            flag_value(self.contender)
        )
    }
}
