//! `cdni-router init`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Context;

#[derive(clap::Args)]
pub struct Init {
    /// The file to write; - is standard output
    #[arg(short, long, value_name = "FILE", default_value = "router.toml")]
    config: PathBuf,
}

pub fn init(Init { config }: &Init) -> anyhow::Result<()> {
    let text = include_str!("init.toml");
    let name = config.display();
    if config.as_os_str() == "-" {
        return Ok(write!(std::io::stdout(), "{text}")?);
    }
    create(config, text)?;
    Ok(writeln!(
        std::io::stdout(),
        "Wrote {name}. Try it:\n  cdni-router run -c {name}\n  \
         curl -i -H 'Host: video.cdn.example.com' http://127.0.0.1:8080/film.mp4"
    )?)
}

/// Writes `text` to a new file. It is an error if the file exists.
pub fn create(path: &Path, text: &str) -> anyhow::Result<()> {
    anyhow::ensure!(
        !path.exists(),
        "{} exists; remove it, or name another file",
        path.display()
    );
    std::fs::File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot write {}", path.display()))
}
