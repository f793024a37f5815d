//! The library's folders use only those before them, and no files of one folder import each other in a circle.
//!
//! The sources are read as text. Every path that starts with `crate::` or `super::` is an import, and a name that a
//! `mod.rs` passes on counts for the file that it comes from. Comments and test modules are left out.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const ORDER: [&str; 17] = [
    "error", "kmer", "stats", "runtime", "seqio", "format", "index", "fm", "engine", "phases", "graph", "samples",
    "search", "exchange", "inspect", "cli", "api",
];

/// A module's path from the crate's root.
type Module = Vec<String>;
/// The code of each module.
type Sources = BTreeMap<Module, String>;
/// Pairs of modules with one parent, of which the first, or something in it, uses the second.
type Imports = BTreeSet<(Module, Module)>;

fn read_sources(folder: &Path, parent: &Module, sources: &mut Sources) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut module = parent.clone();
        if !matches!(name, "mod" | "lib") {
            module.push(name.to_owned());
        }
        if path.is_dir() {
            read_sources(&path, &module, sources);
        } else if path.extension().is_some_and(|extension| extension == "rs") && name != "tests" {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.split("\nmod tests {").next().unwrap().lines().filter_map(|line| line.split("//").next());
            sources.insert(module, code.collect::<Vec<_>>().join("\n"));
        }
    }
}

fn library() -> Sources {
    let mut sources = Sources::new();
    read_sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tools/lib"), &Module::new(), &mut sources);
    sources
}

/// Consumes a path such as `a::{b, c::d}` from the start of `text`, and gives each path that it stands for.
fn expand(text: &mut &str, prefix: Module) -> Vec<Module> {
    *text = text.trim_start();
    if let Some(inside) = text.strip_prefix('{') {
        *text = inside;
        let mut paths = Vec::new();
        loop {
            paths.extend(expand(text, prefix.clone()));
            let end = text.find([',', '}']).unwrap();
            let is_last = text[end..].starts_with('}');
            *text = &text[end + 1..];
            if is_last {
                return paths;
            }
        }
    }
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len()));
    let path = [prefix, vec![name.to_owned()]].concat();
    *text = rest.strip_prefix("::").unwrap_or(rest);
    if rest.starts_with("::") { expand(text, path) } else { vec![path] }
}

/// The paths that follow each `marker` in `code`.
fn paths_after(marker: &str, code: &str) -> Vec<Module> {
    let starts = code.match_indices(marker).filter(|&(at, _)| !code[..at].ends_with("::"));
    starts.flat_map(|(at, _)| expand(&mut &code[at + marker.len()..], Module::new())).collect()
}

/// The module that holds what `path` names, seen from the module `start`.
fn resolve(sources: &Sources, start: &[String], path: &[String]) -> Module {
    let Some((name, rest)) = path.split_first() else { return start.to_vec() };
    if name == "super" {
        return resolve(sources, &start[..start.len() - 1], rest);
    }
    let child = |name: &String| Some([start, std::slice::from_ref(name)].concat()).filter(|c| sources.contains_key(c));
    if let Some(module) = child(name) {
        return resolve(sources, &module, rest);
    }
    let passed_on = paths_after("use ", &sources[start]).into_iter().find(|used| used.last() == Some(name));
    passed_on.and_then(|used| child(&used[0])).unwrap_or_else(|| start.to_vec())
}

fn imports(sources: &Sources) -> Imports {
    let mut imports = Imports::new();
    for (user, code) in sources.iter().filter(|(user, _)| !user.is_empty()) {
        for (marker, start) in [("crate::", &[][..]), ("super::", &user[..user.len() - 1])] {
            for path in paths_after(marker, code) {
                let used = resolve(sources, start, &path);
                if let Some(fork) = user.iter().zip(&used).position(|(a, b)| a != b) {
                    imports.insert((user[..=fork].to_vec(), used[..=fork].to_vec()));
                }
            }
        }
    }
    imports
}

/// The imports that lie on a circle, or between two.
fn circles(mut imports: Imports) -> Vec<String> {
    loop {
        let before = imports.clone();
        imports.retain(|(user, used)| {
            before.iter().any(|(_, other)| other == user) && before.iter().any(|(other, _)| other == used)
        });
        if imports.len() == before.len() {
            return imports.iter().map(|(user, used)| format!("{} uses {}", user.join("/"), used.join("/"))).collect();
        }
    }
}

#[test]
fn library_folders_use_only_those_before_them() {
    let sources = library();
    let found: BTreeSet<_> = sources.keys().filter_map(|module| module.first()).map(String::as_str).collect();
    let expected: BTreeSet<_> = ORDER.into_iter().collect();
    assert_eq!(found, expected, "give each folder its place in ORDER and in docs/architecture.md");

    let place = |folder: &Module| ORDER.iter().position(|name| *name == folder[0]).unwrap();
    let between_folders: Vec<_> = imports(&sources).into_iter().filter(|(user, _)| user.len() == 1).collect();
    assert!(between_folders.len() > ORDER.len());
    let upwards: Vec<_> = between_folders.iter().filter(|(user, used)| place(used) > place(user)).collect();
    assert!(upwards.is_empty(), "the first of each pair uses a later folder: {upwards:?}");
}

#[test]
fn no_files_of_a_folder_import_each_other_in_a_circle() {
    assert_eq!(circles(imports(&library())), [""; 0]);
}

#[test]
fn a_circle_is_found_through_braces_parents_and_names_that_are_passed_on() {
    let files = [
        ("", ""),
        ("top", "pub use c::{Other, Thing};"),
        ("top/a", "use crate::{top::{b::inner::B as Renamed, d}, Error};"),
        ("top/b", ""),
        ("top/b/inner", "fn f() { super::super::Thing::new() }"),
        ("top/c", "use super::a::A;"),
        ("top/d", ""),
    ];
    let sources = files.map(|(path, code)| (path.split_terminator('/').map(str::to_owned).collect(), code.to_owned()));
    assert_eq!(circles(imports(&sources.into())), ["top/a uses top/b", "top/b uses top/c", "top/c uses top/a"]);
}
