//! Typing each page's `sh` blocks into one shell, in their order.
//!
//! If the next block after one is a `text` block, that is the output which the commands must give.
//! In it, `…` stands for any text. A reader pauses between blocks and a test does not,
//! so the test types such commands again until their output is right.

use std::time::{Duration, Instant};

use regex::Regex;

use crate::page::Page;
use crate::terminal::Terminal;

const PATIENCE: Duration = Duration::from_secs(30);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(200);

fn is_like(output: &str, shown: &str) -> bool {
    let pattern = regex::escape(shown.trim()).replace('…', ".*");
    let whole = Regex::new(&format!("(?s)^{pattern}$")).unwrap();
    whole.is_match(output.trim())
}

fn run_until_output_is(terminal: &mut Terminal, commands: &str, shown: &str) -> Result<(), String> {
    let deadline = Instant::now() + PATIENCE;
    let mut first_output = None;
    loop {
        let output = match terminal.run(commands) {
            Ok(output) if is_like(&output, shown) => return Ok(()),
            Ok(output) | Err(output) => output,
        };
        let first = first_output.get_or_insert_with(|| output.clone());
        if Instant::now() > deadline {
            return Err(format!(
                "the page shows:\n{shown}the first try gave:\n{first}the last try gave:\n{output}"
            ));
        }
        std::thread::sleep(PAUSE_BETWEEN_TRIES);
    }
}

/// Returns how many blocks of commands the page has.
fn follow(page: &Page) -> Result<usize, String> {
    let mut terminal = Terminal::open();
    let mut count = 0;
    for (index, block) in page.blocks.iter().enumerate() {
        if block.language != "sh" {
            continue;
        }
        let result = match page.blocks.get(index + 1) {
            Some(next) if next.language == "text" => {
                run_until_output_is(&mut terminal, &block.text, &next.text)
            }
            _ => terminal.run(&block.text).map(drop),
        };
        result.map_err(|cause| {
            let (name, commands, errors) = (page.name(), &block.text, terminal.errors());
            format!("== {name}\n{commands}{cause}standard error:\n{errors}")
        })?;
        count += 1;
    }
    Ok(count)
}

fn follow_all_in(path: &str) {
    let results: Vec<_> = Page::all_in(path).iter().map(follow).collect();
    let faults: Vec<_> = results.iter().filter_map(|it| it.clone().err()).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(results.into_iter().flatten().sum::<usize>() > 0);
}

#[test]
#[ignore = "needs namespaces, curl and dig"]
fn the_commands_of_the_readme_work() {
    follow_all_in("README.md");
}

#[test]
#[ignore = "needs namespaces, nginx, unbound, ffmpeg, openssl, curl and dig"]
fn the_commands_of_the_tutorials_work() {
    follow_all_in("docs/learn");
}

#[test]
#[ignore = "needs what the tutorials need, and certbot and pebble"]
fn the_commands_of_the_recipes_work() {
    follow_all_in("docs/do");
}

#[test]
#[ignore = "needs namespaces, nginx, unbound, ffmpeg, openssl, curl and dig"]
fn the_small_cdn_plays_on_and_leaves_nothing_behind() {
    let mut terminal = Terminal::open();
    let result = terminal.run("examples/small-cdn/try");
    let output = result.unwrap_or_else(|cause| panic!("{cause}\n{}", terminal.errors()));
    assert!(output.contains("killed edge"), "{output}");
    assert_eq!(output.matches("played 200 of 200 frames").count(), 6);
    // A signal to -1 goes to every other process of the terminal's namespace, and signal 0 only asks for one.
    let leftovers = terminal.run("kill -0 -1 && echo a process\nfind . -name 'small-cdn.*'");
    assert_eq!(leftovers.unwrap().trim(), "");
}

#[test]
#[ignore = "needs namespaces"]
fn a_command_that_fails_is_noticed_in_any_line() {
    let mut terminal = Terminal::open();
    assert!(terminal.run("false\ntrue").is_err());
    assert!(terminal.run("bash").is_ok());
    assert!(terminal.run("false\ntrue").is_err());
    assert!(is_like("302 edge1\n", "302 edge…") && !is_like("302 edge1\nmore", "302 edge1"));
}
