//! What the tests need to know of a Markdown page.

use std::path::{Path, PathBuf};

use pulldown_cmark::{CodeBlockKind, Event, Options, Parser, Tag, TagEnd};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub struct Page {
    pub path: PathBuf,
    /// The targets of the page's links and images.
    pub links: Vec<String>,
    /// The anchors of the page's headings.
    pub anchors: Vec<String>,
    pub blocks: Vec<CodeBlock>,
}

pub struct CodeBlock {
    pub language: String,
    pub text: String,
}

impl Page {
    pub fn read(path: &Path) -> Self {
        let source = std::fs::read_to_string(path).unwrap();
        let mut page = Self {
            path: path.to_owned(),
            links: Vec::new(),
            anchors: Vec::new(),
            blocks: Vec::new(),
        };
        let mut text = String::new();
        let mut language = String::new();
        for event in Parser::new_ext(&source, Options::ENABLE_TABLES) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.to_string());
                }
                Event::Start(Tag::Heading { .. }) => text.clear(),
                Event::Start(Tag::CodeBlock(kind)) => {
                    text.clear();
                    language = match kind {
                        CodeBlockKind::Fenced(name) => name.to_string(),
                        CodeBlockKind::Indented => String::new(),
                    };
                }
                Event::Text(part) | Event::Code(part) => text += &part,
                Event::End(TagEnd::Heading(_)) => page.anchors.push(anchor_of(&text)),
                Event::End(TagEnd::CodeBlock) => page.blocks.push(CodeBlock {
                    language: language.clone(),
                    text: text.clone(),
                }),
                _ => {}
            }
        }
        page
    }

    /// Reads the page at `path` in the checkout, or all the pages below it.
    pub fn all_in(path: impl AsRef<Path>) -> Vec<Self> {
        let path = root().join(path);
        if path.is_dir() {
            let entries = std::fs::read_dir(path).unwrap();
            let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
            paths.sort();
            paths.iter().flat_map(Self::all_in).collect()
        } else if path.extension().is_some_and(|extension| extension == "md") {
            vec![Self::read(&path)]
        } else {
            Vec::new()
        }
    }

    pub fn name(&self) -> String {
        let relative = self.path.strip_prefix(root()).unwrap();
        relative.display().to_string()
    }
}

/// Makes a heading's anchor as GitHub does.
fn anchor_of(heading: &str) -> String {
    let is_kept = |it: &char| it.is_alphanumeric() || matches!(it, ' ' | '-' | '_');
    let kept: String = heading.chars().filter(is_kept).collect();
    kept.to_lowercase().replace(' ', "-")
}
