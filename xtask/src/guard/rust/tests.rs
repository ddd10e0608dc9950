//! A small workspace is edited in each way, and goes through rustdoc each time.

use super::Api;
use crate::listing::{Listing, breaks};
use std::fs;

const MANIFEST: &str = "[package]\nname = 'top'\nversion = '1.0.0'\nedition = '2024'\n\
    [dependencies]\nlow = { path = 'low' }\n[workspace]\n\
    [features]\ndefault = ['extra']\nextra = []\nrare = []\n";

const POINT: &str = "#[derive(Clone)] pub struct Point { pub x: f64 }
    impl Point { pub fn norm(&self, power: u8) -> f64 { self.x * f64::from(power) } }";

const REST: &str = "
    pub fn origin() -> Option<Point> { None }
    pub fn count() {}
    #[cfg(feature = \"rare\")] pub fn seldom() {}
    #[doc(hidden)] pub fn shared() {}
    pub struct Handle(u8);
    pub enum Closed { A }
    #[non_exhaustive] pub enum Open { B, C }
    pub trait Solver { fn solve(&self); }
    mod seal { pub trait Seal {} }
    pub trait Sealed: seal::Seal { fn step(&self); }";

/// Edits apply to the manifest and to the upper crate's source.
fn api(edits: &[(&str, &str)], low: &str) -> Api {
    let tree = tempfile::tempdir().unwrap();
    let mut texts = [MANIFEST.to_owned(), format!("{POINT}{REST}")];
    for (old, new) in edits {
        assert!(texts.iter().any(|text| text.contains(old)), "{old}");
        texts = texts.map(|text| text.replace(old, new));
    }
    for (path, text) in [
        ("Cargo.toml", texts[0].as_str()),
        ("src/lib.rs", &texts[1]),
        ("low/Cargo.toml", "[package]\nname = 'low'\nversion = '1.0.0'\nedition = '2024'"),
        ("low/src/lib.rs", low),
    ] {
        fs::create_dir_all(tree.path().join(path).with_file_name("")).unwrap();
        fs::write(tree.path().join(path), text).unwrap();
    }
    Api::build(tree.path(), &tree.path().join("target")).unwrap()
}

fn broken(released: &Listing, today: &Api) -> Vec<String> {
    breaks(released, &today.lines(Some(released)).unwrap())
}

#[test]
fn each_kind_of_break_is_found() {
    let cases = [
        ("pub fn origin", "fn origin", "gone: top::origin = fn() -> Option<top::Point>"),
        ("power: u8", "power: u16", "changed: top::Point::norm"),
        ("#[derive(Clone)]", "", "gone: impl Clone for top::Point"),
        ("Handle(u8)", "Handle(std::rc::Rc<u8>)", "gone: impl Send for top::Handle"),
        ("pub x: f64", "pub x: f64, y: f64", "gone: top::Point has only"),
        ("pub x: f64", "x: f64", "gone: top::Point::x"),
        ("{ A }", "{ A, Z }", "changed: top::Closed has only"),
        ("B, C", "B", "gone: top::Open::C"),
        ("fn solve(&self);", "fn solve(&self); fn stop(&self);", "an impl of top::Solver needs"),
        ("pub fn count", "#[cfg(feature = \"extra\")] pub fn count", "gone: top::count"),
        ("pub fn seldom", "fn seldom", "gone: [all features] top::seldom"),
        ("default = ['extra']", "default = []", "gone: crate top, feature default has extra"),
    ];
    let released = api(&[], "").lines(None).unwrap();
    for (old, new, expected) in cases {
        let found = broken(&released, &api(&[(old, new)], ""));
        assert!(found.iter().any(|line| line.contains(expected)), "{expected}: {found:?}");
    }
}

#[test]
fn additions_moves_and_hidden_items_break_nothing() {
    let edits = [
        (POINT, "pub use low::shapes::Spot as Point;"),
        ("pub fn count() {}", "mod inner { pub const fn count() {} } pub use inner::*;"),
        ("#[cfg(feature = \"rare\")]", "pub fn another() {}"),
        ("#[doc(hidden)] pub fn shared() {}", ""),
        ("Handle(u8);", "Handle { size: u64 }"),
        ("B, C", "B, C, D"),
        ("fn solve(&self);", "fn solve(&self); fn stop(&self) {}"),
        ("fn step(&self);", "fn step(&self); fn back(&self);"),
    ];
    let moved = POINT.replace("Point", "Spot").replace("power", "order");
    let today = api(&edits, &format!("pub mod shapes {{ {moved} }} pub use shapes::Spot;"));
    assert_eq!(broken(&api(&[], "").lines(None).unwrap(), &today), [""; 0]);
}
