//! What stands for Parquet in a build without it.

use super::cells::Cells;
use crate::Cell;
use crate::error::{Result, refuse};
use std::path::Path;

fn absent<T>() -> Result<T> {
    refuse!(Unreadable, "this build has no Parquet; build it with --features parquet")
}

pub enum Table {}

impl Table {
    pub fn open_file(_: &Path) -> Result<Self> {
        absent()
    }

    pub fn open_folder(_: &Path) -> Result<Self> {
        refuse!(
            Unreadable,
            "a folder is read as Parquet parts, and this build has no Parquet; name one file, or \
             build it with --features parquet"
        )
    }

    pub fn open_bytes(_: Vec<u8>) -> Result<Self> {
        absent()
    }

    pub fn names(&self) -> &Cells {
        match *self {}
    }

    pub fn keep(&mut self, _: usize) -> Result<()> {
        match *self {}
    }

    pub fn has_whole_numbers(&self, _: usize) -> bool {
        match *self {}
    }

    pub fn part_of(&self, _: u64) -> Option<String> {
        match *self {}
    }

    pub fn advance(&mut self) -> Result<bool> {
        match *self {}
    }

    pub fn fill(&mut self, _: &mut Cells) -> Result<()> {
        match *self {}
    }
}

/// No such writer can be made.
pub enum ParquetWriter {}

#[allow(missing_docs)]
impl ParquetWriter {
    pub fn new(_: &[String]) -> Result<Self> {
        absent()
    }

    pub fn add(&mut self, _: &mut Vec<Cell>) -> std::io::Result<Vec<u8>> {
        match *self {}
    }

    pub fn finish(self) -> std::io::Result<Vec<u8>> {
        match self {}
    }
}
