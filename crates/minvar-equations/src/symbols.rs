//! The symbol table: what each name in an expression stands for.

use crate::graph::Id;
use std::collections::HashMap;

#[derive(Debug)]
pub(crate) enum Meaning {
    Node(Id),
    Ambiguous([&'static str; 2]),
}

#[derive(Debug, Default)]
pub(crate) struct Known {
    pub names: HashMap<String, Meaning>,
    pub definitions: Vec<String>,
    pub tables: Vec<String>,
}
