//! No module imports one that imports it in turn.
//!
//! A folder counts as one module to its siblings, and its `mod.rs` as one more among its own files.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

const CRATES: &[&str] = &["dsm-codegen", "dsm-kernel"];

/// Such as `crate::design::Design`.
type Name = String;
type Imports = BTreeMap<Name, BTreeSet<Name>>;

/// The text of each module under `folder`.
fn modules(folder: &Path, name: &str) -> BTreeMap<Name, String> {
    let mut all = BTreeMap::new();
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let stem = path.file_stem().unwrap().to_str().unwrap();
        let name = if ["lib", "mod"].contains(&stem) { name.into() } else { format!("{name}::{stem}") };
        if path.is_dir() {
            all.extend(modules(&path, &name));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            all.insert(name, std::fs::read_to_string(path).unwrap());
        }
    }
    all
}

/// Every path in `code`, with the braces of a `use` multiplied out.
fn paths(code: &str) -> Vec<String> {
    let (mut found, mut prefixes) = (Vec::new(), vec![String::new()]);
    for piece in code.split_inclusive(|c: char| !(c.is_alphanumeric() || "_:".contains(c))) {
        let word = piece.trim_end_matches(|c: char| !(c.is_alphanumeric() || "_:".contains(c)));
        let path = format!("{}{word}", prefixes.last().unwrap());
        if piece.ends_with("::{") {
            prefixes.push(path);
            continue;
        }
        found.extend((!word.is_empty() && path.contains("::")).then_some(path));
        if piece.ends_with('}') && prefixes.len() > 1 {
            prefixes.pop();
        }
    }
    found
}

/// `path`, as `module` writes it, from the root. `None` if it is not in one of the `modules`.
fn absolute(modules: &BTreeMap<Name, String>, module: &str, path: &str) -> Option<Name> {
    match path.split_once("::")? {
        ("crate", _) => Some(path.into()),
        ("self", rest) => Some(format!("{module}::{rest}")),
        ("super", rest) => {
            let parent = module.rsplit_once("::")?.0;
            absolute(modules, parent, rest).or(Some(format!("{parent}::{rest}")))
        }
        (child, _) => modules.contains_key(&format!("{module}::{child}")).then(|| format!("{module}::{path}")),
    }
}

/// A file without its comments and tests, and with each path as the file itself would write it.
fn own_code(text: &str) -> String {
    let (mut code, mut is_nested) = (String::new(), false);
    for line in text.lines().take_while(|line| *line != "#[cfg(test)]") {
        is_nested = line.starts_with("mod ") && line.ends_with('{') || is_nested && line != "}";
        // A macro's `$crate` paths are imported by its callers.
        let line = line.split("//").next().unwrap().replace("$crate::", "caller::");
        code += &if is_nested { line.replacen("super::", "self::", 1) } else { line };
        code.push('\n');
    }
    code
}

/// What each module imports among its siblings. A `pub(crate) use` imports nothing, and only passes a name on.
fn imports(modules: &BTreeMap<Name, String>) -> Imports {
    let (mut uses, mut passed_on) = (Vec::new(), BTreeMap::new());
    for (module, text) in modules {
        for statement in own_code(text).split(';') {
            for name in paths(statement).iter().filter_map(|path| absolute(modules, module, path)) {
                if statement.contains("pub(crate) use ") && name.starts_with(&format!("{module}::")) {
                    passed_on.insert(format!("{module}::{}", name.rsplit("::").next().unwrap()), name);
                } else {
                    uses.push((module, name));
                }
            }
        }
    }
    let mut imports = Imports::new();
    for (module, name) in &uses {
        let mut target = passed_on.get(name).unwrap_or(name).as_str();
        while !modules.contains_key(target) {
            target = target.rsplit_once("::").unwrap().0;
        }
        let shared = module.split("::").zip(target.split("::")).take_while(|(a, b)| a == b).count();
        let [from, to] = [module, target].map(|name| name.split("::").take(shared + 1).collect::<Vec<_>>().join("::"));
        imports.entry(from.clone()).or_default().extend((from != to).then_some(to));
    }
    imports
}

/// The imports that lie on a ring.
fn rings(imports: &Imports) -> Vec<String> {
    let reaches = |from: &Name, goal: &Name| {
        let (mut seen, mut stack) = (BTreeSet::new(), vec![from]);
        while let Some(next) = stack.pop() {
            stack.extend(imports.get(next).into_iter().flatten().filter(|&name| seen.insert(name)));
        }
        seen.contains(goal)
    };
    let all = imports.iter().flat_map(|(from, targets)| targets.iter().map(move |to| (from, to)));
    all.filter(|(from, to)| reaches(to, from)).map(|(from, to)| format!("{from} -> {to}")).collect()
}

#[test]
fn no_crate_has_an_import_ring() {
    for name in CRATES {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src");
        let imports = imports(&modules(&source, "crate"));
        assert!(!imports.is_empty(), "no imports were found in {name}");
        assert_eq!(rings(&imports), [""; 0], "in {name}");
    }
}

#[test]
fn a_ring_is_found_through_braces_folders_and_names_passed_on() {
    let modules = [
        ("crate", "mod a; mod b;"),
        ("crate::a", "pub(crate) use x::X; pub(crate) use y::Y;"),
        ("crate::a::x", "use super::Y;"),
        ("crate::a::y", "use crate::{a::{x::X}, b::B};"),
        ("crate::b", "fn f() { crate::a::X::new() } // crate::C"),
    ];
    assert_eq!(
        rings(&imports(&modules.map(|(name, text)| (name.into(), text.into())).into())),
        ["crate::a -> crate::b", "crate::a::x -> crate::a::y", "crate::a::y -> crate::a::x", "crate::b -> crate::a"]
    );
}
