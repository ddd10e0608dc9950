//! Types and signatures as text, without what a user's code cannot depend on: the names of
//! arguments, how a type was spelt, and whether a bound is in a `where` clause.

use crate::crates::{Crates, each, text, variant};
use anyhow::{Result, bail};
use serde_json::Value;

pub struct Scope<'a> {
    pub crates: &'a Crates<'a>,
    pub home: usize,
    /// What `Self` stands for.
    pub this: String,
}

fn around(open: &str, parts: &[String], close: &str) -> String {
    if parts.is_empty() { String::new() } else { format!("{open}{}{close}", parts.join(", ")) }
}

impl Scope<'_> {
    fn all<'v>(&self, values: impl Iterator<Item = &'v Value>) -> Result<Vec<String>> {
        values.map(|value| self.show(value)).collect()
    }

    pub fn bounds(&self, bounds: &Value) -> Result<Vec<String>> {
        let mut bounds = self.all(each(bounds))?;
        bounds.sort();
        Ok(bounds)
    }

    pub fn path(&self, path: &Value) -> Result<String> {
        Ok(self.crates.name(self.home, &path["id"]) + &self.show(&path["args"])?)
    }

    /// A type, a bound, or generic arguments. One that is not known is an error, not a blank.
    pub fn show(&self, value: &Value) -> Result<String> {
        let (tag, it) = variant(value);
        let mutable = it["is_mutable"] == true;
        Ok(match tag {
            _ if value.is_null() => String::new(),
            "generic" if it == "Self" => self.this.clone(),
            "generic" | "primitive" | "lifetime" | "outlives" | "param" => text(it).into(),
            "const" | "constant" => text(&it["expr"]).into(),
            "type" | "equality" => self.show(it)?,
            "resolved_path" => self.path(it)?,
            "tuple" => format!("({})", self.all(each(it))?.join(", ")),
            "slice" => format!("[{}]", self.show(it)?),
            "array" => format!("[{}; {}]", self.show(&it["type"])?, text(&it["len"])),
            "raw_pointer" => {
                format!("*{} {}", if mutable { "mut" } else { "const" }, self.show(&it["type"])?)
            }
            "borrowed_ref" => {
                let lifetime = it["lifetime"].as_str().map_or(String::new(), |l| format!("{l} "));
                format!(
                    "&{lifetime}{}{}",
                    if mutable { "mut " } else { "" },
                    self.show(&it["type"])?
                )
            }
            "function_pointer" => self.function(it)?,
            "impl_trait" | "constraint" => format!("impl {}", self.bounds(it)?.join(" + ")),
            "dyn_trait" => {
                let traits = each(&it["traits"]).map(|bound| self.path(&bound["trait"]));
                let mut traits = traits.collect::<Result<Vec<_>>>()?;
                traits.sort();
                traits.extend(it["lifetime"].as_str().map(String::from));
                format!("dyn {}", traits.join(" + "))
            }
            "qualified_path" => {
                let (owner, args) = (self.show(&it["self_type"])?, self.show(&it["args"])?);
                format!("<{owner}>::{}{args}", text(&it["name"]))
            }
            "trait_bound" if it["modifier"] == "maybe" => format!("?{}", self.path(&it["trait"])?),
            "trait_bound" => self.path(&it["trait"])?,
            "use" => format!("use<{}>", self.all(each(it))?.join(", ")),
            "angle_bracketed" => {
                let mut args = self.all(each(&it["args"]))?;
                for bound in each(&it["constraints"]) {
                    args.push(format!(
                        "{}={}",
                        text(&bound["name"]),
                        self.show(&bound["binding"])?
                    ));
                }
                around("<", &args, ">")
            }
            "parenthesized" => self.call(self.all(each(&it["inputs"]))?, &it["output"])?,
            _ => bail!("rustdoc's {tag:?} is not known: {value}"),
        })
    }

    fn call(&self, inputs: Vec<String>, output: &Value) -> Result<String> {
        let output = self.all(Some(output).into_iter().filter(|output| !output.is_null()))?;
        Ok(format!("({}){}", inputs.join(", "), around(" -> ", &output, "")))
    }

    pub fn function(&self, function: &Value) -> Result<String> {
        let input = |pair: &Value| {
            Ok(format!("{}{}", if pair[0] == "self" { "self: " } else { "" }, self.show(&pair[1])?))
        };
        let inputs = each(&function["sig"]["inputs"]).map(input).collect::<Result<_>>()?;
        let words = ["async", "unsafe"].into_iter();
        let words = words.filter(|word| function["header"][format!("is_{word}")] == true);
        Ok(format!(
            "{}fn{}{}",
            String::from_iter(words.map(|word| format!("{word} "))),
            self.generics(&function["generics"])?,
            self.call(inputs, &function["sig"]["output"])?
        ))
    }

    /// The parameters, and after a semicolon all the bounds.
    pub fn generics(&self, generics: &Value) -> Result<String> {
        let (mut names, mut bounds) = (Vec::new(), Vec::new());
        let mut bound = |name: &str, it: &Value| {
            let outlived = each(&it["outlives"]).map(|lifetime| text(lifetime).to_owned());
            let all = self.bounds(&it["bounds"])?.into_iter().chain(outlived);
            bounds.extend(all.map(|bound| format!("{name}: {bound}")));
            anyhow::Ok(())
        };
        for parameter in each(&generics["params"]) {
            let (name, (kind, it)) = (text(&parameter["name"]), variant(&parameter["kind"]));
            // An `impl Trait` argument shows its bounds where it stands.
            if it["is_synthetic"] == true {
                continue;
            }
            names.push(match kind {
                "const" => format!("const {name}: {}", self.show(&it["type"])?),
                _ if it["default"].is_null() => name.into(),
                _ => format!("{name}={}", self.show(&it["default"])?),
            });
            bound(name, it)?;
        }
        for (_, it) in each(&generics["where_predicates"]).map(variant) {
            bound(&(self.show(&it["type"])? + text(&it["lifetime"])), it)?;
        }
        bounds.sort();
        let whole = names.join(", ") + &around("; ", &bounds, "");
        Ok(if whole.is_empty() { whole } else { format!("<{whole}>") })
    }
}
