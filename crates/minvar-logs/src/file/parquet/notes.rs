//! What Arrow, pandas and Spark say of a file in its key-value metadata. Parquet has no type for a
//! duration or a period, so they store whole numbers and tell their meaning only there.

use super::arrow::{self, ArrowType};
use super::period::Frequency;
use crate::time::SECOND;
use parquet::file::metadata::KeyValue;
use serde_json::Value;
use std::collections::HashMap;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Meaning {
    /// In units of so many nanoseconds.
    Duration(i128),
    Months,
    /// `None` for a frequency that is not known.
    Period(Option<Frequency>),
    /// A timestamp that had no zone when it was written.
    LocalTime,
}

/// pandas does not store an index of evenly spaced whole numbers as a column.
#[derive(Debug, Clone)]
pub struct RangeIndex {
    pub name: String,
    pub start: i128,
    pub step: i128,
}

#[derive(Default)]
pub struct Notes {
    /// By the column's path.
    pub meanings: HashMap<String, Meaning>,
    pub index: Option<RangeIndex>,
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// A part that was cut from a larger table keeps that table's range, which then does not count.
fn range_index(index: &Value, rows: u64) -> Option<RangeIndex> {
    let whole = |key: &str| index[key].as_i64().map(i128::from);
    let (start, stop, step) = (whole("start")?, whole("stop")?, whole("step")?);
    let length = (stop - start + step - step.signum()).checked_div(step)?.max(0);
    let name = index["name"].as_str()?.into();
    (index["kind"] == "range" && length == rows.into()).then_some(RangeIndex { name, start, step })
}

impl Notes {
    pub fn read(pairs: &[KeyValue], rows: u64) -> Self {
        let note = |key: &str| pairs.iter().find(|pair| pair.key == key)?.value.as_deref();
        let json = |key| note(key).and_then(|text| serde_json::from_str::<Value>(text).ok());
        let mut notes = Self::default();
        if let Some(pandas) = json("pandas") {
            items(&pandas["columns"]).for_each(|column| _ = notes.add_pandas(column));
            notes.index =
                items(&pandas["index_columns"]).find_map(|index| range_index(index, rows));
        }
        if let Some(spark) = json("org.apache.spark.sql.parquet.row.metadata") {
            notes.add_spark("", &spark);
        }
        for (path, found) in note("ARROW:schema").and_then(arrow::types).unwrap_or_default() {
            let meaning = match found {
                ArrowType::Duration(unit) => Meaning::Duration(unit),
                ArrowType::TimestampWithoutZone => Meaning::LocalTime,
                ArrowType::PandasPeriod(json) => {
                    let details: Value = serde_json::from_str(&json).unwrap_or_default();
                    Meaning::Period(details["freq"].as_str().and_then(Frequency::parse))
                }
            };
            notes.meanings.insert(path, meaning);
        }
        notes
    }

    fn add_pandas(&mut self, column: &Value) -> Option<()> {
        let name = column["field_name"].as_str().or(column["name"].as_str())?;
        let meaning = match column["numpy_type"].as_str()?.strip_prefix("period[") {
            Some(frequency) => Meaning::Period(Frequency::parse(frequency.trim_end_matches(']'))),
            None => (column["pandas_type"] == "datetime").then_some(Meaning::LocalTime)?,
        };
        self.meanings.insert(name.into(), meaning);
        Some(())
    }

    fn add_spark(&mut self, prefix: &str, structure: &Value) {
        for field in items(&structure["fields"]) {
            let path = format!("{prefix}{}", field["name"].as_str().unwrap_or_default());
            match field["type"].as_str() {
                Some("interval year" | "interval month" | "interval year to month") => {
                    self.meanings.insert(path, Meaning::Months);
                }
                // From days to seconds, whichever fields it shows.
                Some(name) if name.starts_with("interval ") => {
                    self.meanings.insert(path, Meaning::Duration(SECOND / 1_000_000));
                }
                Some(_) => {}
                None => self.add_spark(&format!("{path}."), &field["type"]),
            }
        }
    }
}
