//! Which modules of a crate use which, from the paths in their text. A path through a re-export,
//! such as one in the crate's root, counts as one to where the item is defined.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The names from the crate's root down.
pub type Module = Vec<String>;

/// A path as it is written, and the name that a `use` gives it.
struct Written {
    path: Vec<String>,
    name: Option<String>,
}

pub struct Crate {
    /// Each file's module, with its paths.
    files: BTreeMap<Module, Vec<Written>>,
    pub has_tests: bool,
}

/// Words, `::` and single marks, without comments and literals.
fn tokens(mut text: &str) -> Vec<&str> {
    let (mut found, is_in_word) = (Vec::new(), |c: char| c.is_alphanumeric() || c == '_');
    while let Some(first) = text.chars().next() {
        let through = |end: &str, from: usize| {
            text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
        };
        let (length, is_code) = match first {
            '/' if text.starts_with("//") => (through("\n", 0), false),
            'r' if text.starts_with("r#\"") => (through("\"#", 3), false),
            'r' if text.starts_with("r\"") => (through("\"", 2), false),
            '\'' if text[1..].starts_with('\\') => (through("'", 3), false),
            '\'' if text[1..].starts_with("\"'") || text.get(2..3) == Some("'") => (3, false),
            '"' => {
                let mut is_escaped = false;
                let closes = |c| {
                    !std::mem::replace(&mut is_escaped, false) && {
                        is_escaped = c == '\\';
                        c == '"'
                    }
                };
                (text[1..].find(closes).unwrap() + 2, false)
            }
            ':' if text.starts_with("::") => (2, true),
            _ if is_in_word(first) => (text.find(|c| !is_in_word(c)).unwrap_or(text.len()), true),
            _ => (first.len_utf8(), !first.is_whitespace()),
        };
        found.extend(is_code.then(|| &text[..length]));
        text = &text[length..];
    }
    found
}

/// Reads a path or a `use` tree that starts at this token, and gives the position after it.
fn read_tree(
    tokens: &[&str],
    mut at: usize,
    mut path: Vec<String>,
    is_use: bool,
    out: &mut Vec<Written>,
) -> usize {
    while tokens[at] != "{" || !is_use {
        path.extend((tokens[at] != "self").then(|| tokens[at].into()));
        if tokens.get(at + 1) != Some(&"::") {
            let is_renamed = is_use && tokens[at + 1] == "as";
            let name = if is_renamed { Some(tokens[at + 2].into()) } else { path.last().cloned() };
            out.push(Written { path, name: name.filter(|_| is_use) });
            return at + if is_renamed { 3 } else { 1 };
        }
        at += 2;
    }
    while tokens[at] != "}" && tokens[at + 1] != "}" {
        at = read_tree(tokens, at + 1, path.clone(), true, out);
    }
    at + if tokens[at] == "}" { 1 } else { 2 }
}

/// Within a module that is written inside the file, one `super` leads only to the file.
fn paths(text: &str) -> Vec<Written> {
    let (tokens, mut found, mut is_module, mut at) = (tokens(text), Vec::new(), Vec::new(), 0);
    while at < tokens.len() {
        let (is_use, first) = (tokens[at] == "use" && tokens[at + 1] != "<", found.len());
        if is_use || matches!(tokens[at], "crate" | "super") && tokens[at + 1] == "::" {
            at = read_tree(&tokens, at + usize::from(is_use), Vec::new(), is_use, &mut found);
            for Written { path, .. } in &mut found[first..] {
                let inside = is_module.iter().filter(|it| **it).count();
                path.drain(..path.iter().take(inside).take_while(|name| *name == "super").count());
            }
            continue;
        }
        match tokens[at] {
            "{" => is_module.push(at >= 2 && tokens[at - 2] == "mod"),
            "}" => _ = is_module.pop(),
            _ => {}
        }
        at += 1;
    }
    found
}

impl Crate {
    pub fn read(source: &Path) -> Self {
        let (mut files, mut folders) = (Vec::new(), vec![(source.to_owned(), Module::new())]);
        while let Some((folder, module)) = folders.pop() {
            for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
                let is_own = ["lib", "main", "mod"].contains(&&*name);
                let module =
                    Vec::from_iter(module.iter().cloned().chain((!is_own).then_some(name)));
                if path.is_dir() {
                    folders.push((path, module));
                } else if path.extension().is_some_and(|ending| ending == "rs") {
                    files.push((module, std::fs::read_to_string(path).unwrap()));
                }
            }
        }
        Self::of(files)
    }

    pub fn of(files: Vec<(Module, String)>) -> Self {
        let has_tests = files.iter().any(|(_, text)| text.contains("#[test]"));
        let files = files.into_iter().map(|(module, text)| (module, paths(&text))).collect();
        Self { files, has_tests }
    }

    pub fn top_modules(&self) -> BTreeSet<&str> {
        self.files.keys().filter_map(|module| Some(&**module.first()?)).collect()
    }

    /// The module that a path leads to. That is the one where it stands, if it leaves the crate.
    fn resolve(&self, from: &Module, path: &[String]) -> Module {
        let mut module = from.clone();
        for (k, name) in path.iter().enumerate() {
            let child = [&module[..], std::slice::from_ref(name)].concat();
            match &**name {
                "crate" => module.clear(),
                "super" => _ = module.pop(),
                _ if self.files.contains_key(&child) => module = child,
                _ => {
                    let mut imports =
                        self.files.get(&module).into_iter().flatten().filter(|_| k > 0);
                    let import = imports.find(|it| {
                        it.name.as_ref() == Some(name) && it.path.len() > 1 && module != *from
                    });
                    return import.map_or(module.clone(), |it| {
                        self.resolve(&module, &[&it.path, &path[k + 1..]].concat())
                    });
                }
            }
        }
        module
    }

    /// Each pair of modules with one parent of which the first uses the second. A use by a child, or
    /// of one, counts for its parent. A module is a part of its parent, and may use that.
    pub fn uses(&self) -> BTreeSet<(Module, Module)> {
        let mut pairs = BTreeSet::new();
        for (from, paths) in &self.files {
            for to in paths.iter().map(|written| self.resolve(from, &written.path)) {
                if let Some(at) = from.iter().zip(&to).position(|(a, b)| a != b) {
                    pairs.insert((from[..=at].into(), to[..=at].into()));
                }
            }
        }
        pairs
    }

    /// The uses that lie on a circle, or between two.
    pub fn circles(&self) -> Vec<String> {
        let mut pairs = self.uses();
        loop {
            let before = pairs.clone();
            pairs.retain(|(from, to)| {
                before.iter().any(|it| it.1 == *from) && before.iter().any(|it| it.0 == *to)
            });
            if pairs == before {
                return pairs
                    .iter()
                    .map(|(from, to)| format!("{} uses {}", from.join("::"), to.join("::")))
                    .collect();
            }
        }
    }
}

#[test]
fn a_circle_is_found_by_any_kind_of_path() {
    for (text, is_circle) in [
        ("use crate::b::c::C;", true),
        ("use crate::{Other, Renamed};", true),
        ("use super::{b::{self, c}};", true),
        ("fn f() { crate::Renamed::new() }", true),
        ("mod inner { use super::super::b::C; }", true),
        ("const Q: char = '\"'; use crate::b;", true),
        ("mod inner { use super::b; }", false),
        ("// use crate::b;\nconst T: &str = \"\\\" crate::b\"; use crate::Other;", false),
    ] {
        let root = "pub use b::C as Renamed; pub use outside::Other;";
        let files = [("", root), ("a", text), ("b", "pub use c::C;"), ("b c", "use crate::a::A;")];
        let files = files.map(|(module, text)| {
            (module.split_whitespace().map(String::from).collect(), text.into())
        });
        let expected = if is_circle { &["a uses b", "b uses a"][..] } else { &[] };
        assert_eq!(Crate::of(files.into()).circles(), expected, "{text}");
    }
}
