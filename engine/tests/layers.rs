//! The direction of imports, read from the source of the three crates that have layers.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use regex::Regex;

/// The engine's top-level modules. Each imports only from those after it.
const ENGINE_LAYERS: [&str; 9] = [
    "commands", "offline", "control", "shard", "snapshot", "config", "signing", "observe", "base",
];

#[test]
fn the_engine_imports_only_from_lower_layers() {
    let depth = |name: &str| {
        ENGINE_LAYERS
            .iter()
            .position(|layer| *layer == name)
            .unwrap_or_else(|| panic!("give {name} a place in ENGINE_LAYERS"))
    };
    let imports = imports_between_children("engine", &[]);
    assert!(imports["control"].contains("shard"));
    for (importer, imported) in &imports {
        for name in imported {
            assert!(depth(importer) < depth(name), "{importer} imports {name}");
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let folders: [(&str, &[&str]); 5] = [
        ("policy", &[]),
        ("io", &[]),
        ("engine", &[]),
        ("engine", &["control"]),
        ("engine", &["shard"]),
    ];
    for (package, folder) in folders {
        let mut imports = imports_between_children(package, folder);
        assert!(imports.len() > 3, "{package} {folder:?}");
        // Whatever imports nothing that is left is in no circle.
        while let Some(leaf) = imports
            .iter()
            .find(|(_, imported)| imported.iter().all(|name| !imports.contains_key(name)))
            .map(|(name, _)| name.clone())
        {
            imports.remove(&leaf);
        }
        assert!(
            imports.is_empty(),
            "a circle in {package} {folder:?}: {imports:#?}"
        );
    }
}

#[test]
fn shards_use_neither_tokio_nor_hyper_nor_the_control_side() {
    let forbidden = Regex::new(r"(?-u)\b(tokio|hyper)\w*::|\bcontrol::").unwrap();
    let files = rust_files(&source("engine").join("shard"));
    assert!(files.len() > 10);
    for file in files {
        assert_eq!(
            forbidden.find(&code(&file)).map(|found| found.as_str()),
            None,
            "{}",
            file.display()
        );
    }
}

#[test]
fn a_mod_file_holds_only_declarations() {
    let item = Regex::new(
        r"(?m-u)^(pub(\(\w+\))? )?(async )?(fn|struct|enum|impl|trait|const|static|type)\b",
    )
    .unwrap();
    for package in ["policy", "io", "engine"] {
        for file in rust_files(&source(package)) {
            assert!(
                !(file.ends_with("mod.rs") && item.is_match(&code(&file))),
                "{}",
                file.display()
            );
        }
    }
}

/// For each file or folder in `folder` of a package, returns which of the others it imports.
fn imports_between_children(package: &str, folder: &[&str]) -> BTreeMap<String, BTreeSet<String>> {
    let root = source(package);
    let directory = root.join(folder.join("/"));
    let declarations = directory.join(if folder.is_empty() {
        "lib.rs"
    } else {
        "mod.rs"
    });
    let reexports = paths_in(&code(&declarations), r"\buse ");
    let is_child =
        |name: &str| directory.join(name).is_dir() || directory.join(format!("{name}.rs")).exists();

    let mut imports = BTreeMap::<_, BTreeSet<_>>::new();
    for file in rust_files(&directory) {
        let module = module_of(&root, &file);
        if file == declarations || module == ["main"] {
            continue;
        }
        let importer = &module[folder.len()];
        let imported = imports.entry(importer.clone()).or_default();
        for path in paths_in(&code(&file), r"\b(crate|super)::") {
            let path = absolute(&module, &path);
            if path.len() <= folder.len() || path[..folder.len()] != *folder {
                continue;
            }
            let name = &path[folder.len()];
            let child = if is_child(name) {
                Some(name)
            } else {
                reexports
                    .iter()
                    .find(|path| path.last() == Some(name))
                    .map(|path| &path[0])
            };
            imported.extend(
                child
                    .filter(|child| *child != importer && is_child(child))
                    .cloned(),
            );
        }
    }
    imports
}

/// Returns each path that begins at a match of `start`, with groups in braces written out.
fn paths_in(code: &str, start: &str) -> Vec<Vec<String>> {
    let token = Regex::new(r"(?-u)\w+|::|[!-~]").unwrap();
    let mut paths = Vec::new();
    for found in Regex::new(&format!("(?-u){start}"))
        .unwrap()
        .find_iter(code)
    {
        let text = code[found.start()..].trim_start_matches("use ");
        let mut path: Vec<String> = Vec::new();
        // The length of the path at each brace that is open.
        let mut groups = Vec::new();
        let mut previous = "::";
        for token in token.find_iter(text).map(|token| token.as_str()) {
            match token {
                "::" => {}
                "{" if previous == "::" => groups.push(path.len()),
                "," | "}" if !groups.is_empty() => {
                    paths.push(path.clone());
                    path.truncate(groups[groups.len() - 1]);
                    if token == "}" {
                        groups.pop();
                    }
                }
                _ if previous == "::" || !groups.is_empty() => path.push(token.into()),
                _ => break,
            }
            previous = token;
        }
        paths.push(path);
    }
    paths
}

fn absolute(module: &[String], path: &[String]) -> Vec<String> {
    let mut absolute = module.to_vec();
    for segment in path {
        match segment.as_str() {
            "crate" => absolute.clear(),
            "super" => _ = absolute.pop(),
            _ => absolute.push(segment.clone()),
        }
    }
    absolute
}

fn module_of(root: &Path, file: &Path) -> Vec<String> {
    let relative = file.strip_prefix(root).unwrap().with_extension("");
    let segments = relative
        .iter()
        .map(|segment| segment.to_str().unwrap().to_owned());
    segments.filter(|segment| segment != "mod").collect()
}

/// Returns the text of a file without its comments and unit tests.
fn code(file: &Path) -> String {
    let text = std::fs::read_to_string(file).unwrap();
    let lines = text.lines().take_while(|line| *line != "mod tests {");
    lines
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect::<Vec<_>>()
        .join("\n")
}

fn source(package: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("..")
        .join(package)
        .join("src")
}

fn rust_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(rust_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.push(path);
        }
    }
    files
}
