//! The manual pages and shell completions of a command, for packages.

use std::io;
use std::path::Path;

use clap_complete::Shell;

/// Writes the manual pages and shell completions of `command` into `folder`.
pub fn write(mut command: clap::Command, folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    let name = command.get_name().to_owned();
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        clap_complete::generate_to(shell, &mut command.clone(), &name, folder)?;
    }
    command = command.disable_help_subcommand(true);
    clap_mangen::generate_to(command, folder)
}
