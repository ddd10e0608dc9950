//! rustdoc's JSON for several crates, and the public paths to each item across them.

use crate::listing::Listing;
use anyhow::{Result, ensure};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

/// The version of the JSON that this reads, which is Rust 1.95's.
const FORMAT: u64 = 57;

/// An item of the crate with this number.
#[derive(Clone, Copy)]
pub struct Item<'a> {
    pub home: usize,
    pub json: &'a Value,
}

/// An item's kind, and the path of its definition. Unlike its id, every crate agrees on them.
type Origin = (String, String);

pub struct Crates<'a> {
    docs: &'a [Value],
    items: BTreeMap<Origin, Item<'a>>,
    paths: BTreeMap<Origin, BTreeSet<String>>,
    /// The paths that a release had.
    known: BTreeSet<&'a str>,
}

/// The elements of an array, or none.
pub fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

pub fn text(string: &Value) -> &str {
    string.as_str().unwrap_or_default()
}

/// An enum's variant, and its contents.
pub fn variant(value: &Value) -> (&str, &Value) {
    let tagged = value.as_object().and_then(|object| object.iter().next());
    tagged.map_or((text(value), &Value::Null), |(tag, contents)| (tag, contents))
}

impl<'a> Crates<'a> {
    pub fn new(docs: &'a [Value], released: Option<&'a Listing>) -> Result<Self> {
        let known = released.into_iter().flatten().filter_map(|line| line.split_once(" = "));
        let known = known.filter_map(|(key, _)| key.rsplit(' ').next()).collect();
        let mut crates = Self { docs, items: BTreeMap::new(), paths: BTreeMap::new(), known };
        for (home, doc) in docs.iter().enumerate() {
            let format = &doc["format_version"];
            ensure!(*format == FORMAT, "this reads rustdoc's format {FORMAT}, not {format}");
            for item in crates.all_of(home) {
                crates.items.extend(crates.origin(home, &item.json["id"]).map(|at| (at, item)));
            }
        }
        for (home, doc) in docs.iter().enumerate() {
            if let Some(root) = crates.item(home, &doc["root"]) {
                crates.visit(home, &doc["root"], text(&root.json["name"]).into(), &[]);
            }
        }
        Ok(crates)
    }

    /// `None` for an item that is private, hidden, or of another crate.
    pub fn item(&self, home: usize, id: &Value) -> Option<Item<'a>> {
        Some(Item { home, json: self.docs[home]["index"].get(id.to_string())? })
    }

    fn all_of(&self, home: usize) -> impl Iterator<Item = Item<'a>> + use<'a> {
        let index = self.docs[home]["index"].as_object().into_iter().flatten();
        index.filter(|item| item.1["crate_id"] == 0).map(move |(_, json)| Item { home, json })
    }

    pub fn all(&self) -> impl Iterator<Item = Item<'a>> {
        (0..self.docs.len()).flat_map(|home| self.all_of(home))
    }

    fn origin(&self, home: usize, id: &Value) -> Option<Origin> {
        let entry = self.docs[home]["paths"].get(id.to_string())?;
        let path = Vec::from_iter(each(&entry["path"]).map(text));
        Some((text(&entry["kind"]).into(), path.join("::")))
    }

    /// Notes that this path leads to an item, and goes into it if it is a module. Another crate's
    /// root is listed under its own name only.
    fn visit(&mut self, home: usize, id: &Value, path: String, within: &[&Value]) {
        let Some(origin) = self.origin(home, id) else { return };
        let is_root = !origin.1.contains("::");
        self.paths.entry(origin).or_default().insert(path.clone());
        if !is_root || within.is_empty() {
            self.enter(home, id, &path, within);
        }
    }

    /// `within` has the modules on the way here, as they may re-export each other.
    fn enter(&mut self, home: usize, id: &Value, path: &str, within: &[&Value]) {
        let elsewhere = || self.items.get(&self.origin(home, id)?).copied();
        let Some(Item { home, json }) = self.item(home, id).or_else(elsewhere) else { return };
        if within.iter().any(|outer| std::ptr::eq(*outer, json)) {
            return;
        }
        let within = [within, &[json]].concat();
        for id in each(&json["inner"]["module"]["items"]) {
            let Some(child) = self.item(home, id) else { continue };
            let (id, name) = match variant(&child.json["inner"]) {
                ("use", glob) if glob["is_glob"] == true => {
                    self.enter(home, &glob["id"], path, &within);
                    continue;
                }
                ("use", import) => (&import["id"], &import["name"]),
                _ => (id, &child.json["name"]),
            };
            self.visit(home, id, format!("{path}::{}", text(name)), &within);
        }
    }

    /// An item is called by one of its paths wherever it is defined, and by a released one if it
    /// has one. Neither moving it nor giving it another path then changes a line.
    fn name_of(&self, origin: &Origin) -> String {
        let (home, _) = origin.1.split_once("::").unwrap_or((&origin.1, ""));
        let last = origin.1.rsplit("::").next().unwrap_or_default();
        let is_ours = self.items.contains_key(&("module".into(), home.into()));
        let rank =
            |path: &&String| (!self.known.contains(path.as_str()), path.matches(':').count());
        match self.paths.get(origin).and_then(|paths| paths.iter().min_by_key(rank)) {
            Some(path) if self.items.contains_key(origin) => path.clone(),
            _ if is_ours => format!("private::{last}"),
            _ if matches!(home, "core" | "alloc" | "std") || home == origin.1 => last.into(),
            _ => format!("{home}::{last}"),
        }
    }

    /// What a signature calls the item. One that users cannot name starts with `private::`.
    pub fn name(&self, home: usize, id: &Value) -> String {
        self.origin(home, id).map_or("private::_".into(), |origin| self.name_of(&origin))
    }

    /// Each public path, with its item's name, and the item if it is ours.
    pub fn public(&self) -> impl Iterator<Item = (&str, String, Option<Item<'a>>)> {
        self.paths.iter().flat_map(move |(origin, paths)| {
            let item = self.items.get(origin).copied();
            paths.iter().map(move |path| (path.as_str(), self.name_of(origin), item))
        })
    }
}
