//! The published crates' public items and features.

use crate::crates::{Crates, Item, each, text, variant};
use crate::listing::{Listing, needs};
use crate::signature::Scope;
use crate::{cargo, output};
use anyhow::{Context, Result, bail};
use serde_json::Value;
use std::fs;
use std::path::Path;

/// Putting an item behind a feature is a break too, so each line says with which it was there.
const BUILDS: [(&str, &[&str]); 3] = [
    ("", &["--no-default-features"]),
    ("[default features] ", &[]),
    ("[all features] ", &["--all-features"]),
];

/// rustdoc lists these, but no stable program can name them.
const UNSTABLE_TRAITS: [&str; 4] = ["Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"];

pub struct Api {
    packages: Vec<Value>,
    /// For each of [`BUILDS`], each library's JSON.
    builds: Vec<Vec<Value>>,
}

pub fn metadata(tree: &Path) -> Result<Value> {
    let arguments = ["metadata", "--no-deps", "--format-version", "1"];
    Ok(serde_json::from_str(&output(cargo(tree).args(arguments))?)?)
}

fn published(workspace: &Value) -> impl Iterator<Item = &Value> {
    each(&workspace["packages"]).filter(|package| package["publish"].is_null())
}

pub fn version(workspace: &Value) -> Result<&str> {
    Ok(text(&published(workspace).next().context("no crate is published")?["version"]))
}

impl Api {
    /// The JSON is an unstable option, and asking for it would rebuild an ordinary target folder.
    pub fn build(tree: &Path, target: &Path) -> Result<Self> {
        let packages = Vec::from_iter(published(&metadata(tree)?).cloned());
        let libraries = Vec::from_iter(packages.iter().filter_map(|package| {
            let library = each(&package["targets"]).find(|target| target["kind"][0] == "lib")?;
            let file = target.join(format!("doc/{}.json", text(&library["name"])));
            Some((text(&package["name"]), file))
        }));
        let build = |(_, flags): &(&str, &[&str])| {
            libraries.iter().for_each(|(_, file)| _ = fs::remove_file(file));
            let mut command = cargo(tree);
            command.args(["doc", "--quiet", "--no-deps"]).args(*flags);
            command.args(libraries.iter().flat_map(|(name, _)| ["--package", name]));
            command.env("CARGO_TARGET_DIR", target).env("RUSTC_BOOTSTRAP", "1");
            let json = "-Z unstable-options --output-format json --cap-lints allow";
            output(command.env("RUSTDOCFLAGS", json))?;
            let read = |file| anyhow::Ok(serde_json::from_slice(&fs::read(file)?)?);
            libraries.iter().map(|(_, file)| read(file)).collect()
        };
        Ok(Self { builds: BUILDS.iter().map(build).collect::<Result<_>>()?, packages })
    }

    /// To record, each line is given once. To compare, it is given for each build that has it.
    pub fn lines(&self, released: Option<&Listing>) -> Result<Listing> {
        let (mut lines, mut seen) = (Listing::new(), Listing::new());
        for ((label, _), docs) in BUILDS.iter().zip(&self.builds) {
            for line in items(&Crates::new(docs, released)?)? {
                if seen.insert(line.clone()) || released.is_some() {
                    lines.insert(format!("{label}{line}"));
                }
            }
        }
        for package in &self.packages {
            let name = text(&package["name"]);
            lines.insert(format!("crate {name}"));
            for (feature, enables) in package["features"].as_object().into_iter().flatten() {
                lines.insert(format!("crate {name}, feature {feature}"));
                let own = each(enables).map(text).filter(|other| !other.contains([':', '/']));
                lines.extend(
                    own.map(|other| format!("crate {name}, feature {feature} has {other}")),
                );
            }
            // Another major version of a crate that is passed on has other types.
            for used in each(&package["dependencies"]).filter(|used| used["path"].is_null()) {
                let (used, version) = (text(&used["name"]), major(text(&used["req"])));
                if seen.contains(&format!("{}::{used} = use {used}", name.replace('-', "_"))) {
                    lines.insert(format!("crate {name}, version of {used} = {version}"));
                }
            }
        }
        Ok(lines)
    }
}

/// The part of a requirement that compatible versions share.
fn major(requirement: &str) -> String {
    let parts = Vec::from_iter(requirement.trim_start_matches(['^', '=', '~']).split('.'));
    let length = parts.iter().position(|part| *part != "0").map_or(parts.len(), |at| at + 1);
    parts[..length].join(".")
}

fn items(crates: &Crates<'_>) -> Result<Listing> {
    let mut lines = Listing::new();
    for (path, name, item) in crates.public() {
        match item.filter(|_| path == name) {
            Some(item) => Lister::new(crates, item, &mut lines).item(path, item.json)?,
            None => _ = lines.insert(format!("{path} = use {name}")),
        }
    }
    for item in crates.all() {
        if let ("impl", block) = variant(&item.json["inner"]) {
            Lister::new(crates, item, &mut lines).implementation(block)?;
        }
    }
    Ok(lines)
}

struct Lister<'a> {
    scope: Scope<'a>,
    lines: &'a mut Listing,
}

fn is_exhaustive(item: &Value) -> bool {
    !each(&item["attrs"]).any(|attribute| attribute == "non_exhaustive")
}

impl<'a> Lister<'a> {
    fn new(crates: &'a Crates<'a>, item: Item<'a>, lines: &'a mut Listing) -> Self {
        Self { scope: Scope { crates, home: item.home, this: "Self".into() }, lines }
    }

    fn members(&self, ids: &Value) -> Vec<&'a Value> {
        let Scope { crates, home, .. } = self.scope;
        each(ids).filter_map(|id| Some(crates.item(home, id)?.json)).collect()
    }

    /// Lists these members under a path, and gives their names.
    fn children(&mut self, path: &str, ids: &Value) -> Result<Vec<String>> {
        let mut names = Vec::new();
        for member in self.members(ids) {
            names.push(text(&member["name"]).to_owned());
            self.item(&format!("{path}::{}", text(&member["name"])), member)?;
        }
        names.sort();
        Ok(names)
    }

    fn item(&mut self, path: &str, item: &Value) -> Result<()> {
        let (kind, it) = variant(&item["inner"]);
        let generics = self.scope.generics(&it["generics"])?;
        let description = match kind {
            "module" | "macro" => kind.into(),
            "function" => {
                let constant = it["header"]["is_const"] == true;
                self.lines.extend(constant.then(|| format!("{path} is const")));
                self.scope.function(it)?
            }
            "constant" | "assoc_const" => format!("const {}", self.scope.show(&it["type"])?),
            "static" => format!("static {}", self.scope.show(&it["type"])?),
            "struct_field" => format!("field {}", self.scope.show(it)?),
            "type_alias" | "assoc_type" => {
                let bounds = self.scope.bounds(&it["bounds"])?.join(" + ");
                format!("type{generics} {bounds}{}", self.scope.show(&it["type"])?)
            }
            "struct" | "variant" => {
                self.fields(path, item, &it["kind"])?;
                format!("{kind}{generics}")
            }
            "enum" => {
                let names = self.children(path, &it["variants"])?.join(" ");
                let closed = is_exhaustive(item) && it["has_stripped_variants"] == false;
                self.lines.extend(closed.then(|| format!("{path} has only = variants({names})")));
                format!("enum{generics}")
            }
            "trait" => {
                self.contract(path, it)?;
                format!("{}trait{generics}", if it["is_unsafe"] == true { "unsafe " } else { "" })
            }
            _ => bail!("{path} is a {kind}, which the guard cannot list"),
        };
        self.lines.insert(format!("{path} = {}", description.trim_end()));
        Ok(())
    }

    /// Users can build, and match in full, what has no private field and is exhaustive.
    fn fields(&mut self, path: &str, item: &Value, kind: &Value) -> Result<()> {
        let (shape, ids, hides) = match variant(kind) {
            ("tuple", ids) => ("tuple", ids, each(ids).any(Value::is_null)),
            (_, Value::Null) => ("unit", &Value::Null, false),
            (_, named) => ("fields", &named["fields"], named["has_stripped_fields"] == true),
        };
        let names = self.children(path, ids)?.join(" ");
        let closed = is_exhaustive(item) && !hides;
        self.lines.extend(closed.then(|| format!("{path} has only = {shape}({names})")));
        Ok(())
    }

    /// A trait with a private supertrait is sealed, and may come to need anything.
    fn contract(&mut self, path: &str, it: &Value) -> Result<()> {
        self.children(path, &it["items"])?;
        let (private, bounds): (Vec<_>, Vec<_>) = (self.scope.bounds(&it["bounds"])?.into_iter())
            .partition(|bound| bound.starts_with("private::"));
        self.lines.extend(bounds.iter().map(|bound| format!("{path} extends {bound}")));
        self.lines.extend((it["is_dyn_compatible"] == true).then(|| format!("{path} can be dyn")));
        let is_required = |member: &&Value| match variant(&member["inner"]) {
            ("function", function) => function["has_body"] == false,
            ("assoc_const", constant) => constant["value"].is_null(),
            (_, kind) => kind["type"].is_null(),
        };
        let required = self.members(&it["items"]).into_iter().filter(is_required);
        let required = required.map(|member| text(&member["name"]).into()).chain(bounds).collect();
        self.lines
            .extend(private.is_empty().then(|| needs(&format!("an impl of {path}"), required)));
        Ok(())
    }

    fn implementation(&mut self, block: &Value) -> Result<()> {
        if !block["blanket_impl"].is_null() || block["is_negative"] == true {
            return Ok(());
        }
        self.scope.this = self.scope.show(&block["for"])?;
        let (owner, generics) = (self.scope.this.clone(), self.scope.generics(&block["generics"])?);
        let name = block["trait"].is_object().then(|| self.scope.path(&block["trait"]));
        let name = name.transpose()?;
        let header = match &name {
            Some(name) => format!("impl{generics} {name} for {owner}"),
            None if generics.is_empty() => owner,
            None => format!("impl{generics} {owner}"),
        };
        match name {
            _ if header.contains("private::") => {}
            None => _ = self.children(&header, &block["items"])?,
            Some(name) if UNSTABLE_TRAITS.contains(&name.as_str()) => {}
            // The trait fixes all else of its members.
            Some(_) => {
                for member in self.members(&block["items"]) {
                    if let ("assoc_type", _) = variant(&member["inner"]) {
                        self.item(&format!("{header}, {}", text(&member["name"])), member)?;
                    }
                }
                self.lines.insert(header);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests;
