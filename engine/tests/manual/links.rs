//! Links between the pages, and from them to the checkout's files.

use std::path::PathBuf;

use crate::page::{Page, root};

/// Returns the file that a link leads to, or what is wrong with the link.
fn follow(page: &Page, link: &str) -> Result<PathBuf, &'static str> {
    let (path, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match path {
        "" => page.path.clone(),
        _ => page.path.with_file_name(path),
    };
    let target = target.canonicalize().map_err(|_| "no such file")?;
    if !anchor.is_empty() && !Page::read(&target).anchors.iter().any(|it| it == anchor) {
        return Err("no such heading");
    }
    Ok(target)
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let pages = ["README.md", "docs"].into_iter().flat_map(Page::all_in);
    let mut faults = Vec::new();
    let mut count = 0;
    for page in pages {
        for link in page.links.iter().filter(|it| !it.starts_with("https://")) {
            count += 1;
            if let Err(cause) = follow(&page, link) {
                faults.push(format!("{}: {link}: {cause}", page.name()));
            }
        }
    }
    assert!(count > 100 && faults.is_empty(), "{faults:#?}");
}

#[test]
fn the_index_lists_every_page() {
    let index = Page::read(&root().join("docs/README.md"));
    let follow_link = |link: &String| follow(&index, link).ok();
    let listed: Vec<_> = index.links.iter().filter_map(follow_link).collect();
    for page in Page::all_in("docs") {
        let is_listed = listed.contains(&page.path.canonicalize().unwrap());
        assert!(is_listed || page.path == index.path, "{}", page.name());
    }
}
