//! The tutorials quote lines of the example files, and each quote must match its file.

use crate::page::{Page, root};

#[test]
fn the_tutorials_quote_their_files_as_they_are() {
    for (page, files) in [
        ("small-cdn.md", &["small-cdn/router.toml"][..]),
        ("peering.md", &["upstream.toml", "downstream.toml"]),
    ] {
        let read = |file| std::fs::read_to_string(root().join("examples").join(file)).unwrap();
        let files: String = files.iter().map(read).collect();
        let blocks = Page::read(&root().join("docs/learn").join(page)).blocks;
        let quotes = blocks.iter().filter(|block| block.language == "toml");
        for line in quotes.flat_map(|block| block.text.lines()) {
            assert!(files.lines().any(|it| it == line), "{page}: {line}");
        }
    }
}
