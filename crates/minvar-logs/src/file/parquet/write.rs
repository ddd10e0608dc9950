//! Rows to Parquet, a row group at a time.
//!
//! Dates are in microseconds, which every reader takes, unless one of them has finer digits. Those may
//! first come after row groups have been sent, so a long file has its dates in both units, and its footer
//! lists only one.

use super::footer;
use crate::Cell;
use crate::error::{Result, excerpt};
use crate::time::stamp::Stamp;
use parquet::basic::{Compression, LogicalType, Repetition, TimeUnit, Type as Physical};
use parquet::data_type::{ByteArray, ByteArrayType, DataType, DoubleType, Int64Type};
use parquet::errors::{ParquetError, Result as Encoded};
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{
    SerializedColumnWriter, SerializedFileWriter, SerializedRowGroupWriter,
};
use parquet::schema::types::Type;
use std::io;
use std::sync::Arc;

/// The cells of a row group.
const GROUP: usize = 1 << 19;
/// Whole numbers from here on are not all floats.
const EXACT: u64 = 1 << 53;

/// A column's type. The first row group decides it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Form {
    Real,
    Whole,
    Stamp { in_utc: bool, unit: Unit },
    Text,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Unit {
    Microsecond,
    Nanosecond,
}

fn real(cell: &Cell) -> Option<f64> {
    match cell {
        Cell::Number(number) => Some(*number),
        Cell::Text(text) if text.parse::<i128>().is_ok_and(|n| n.unsigned_abs() > EXACT.into()) => {
            None
        }
        Cell::Text(text) => text.parse().ok().filter(|number: &f64| number.is_finite()),
        Cell::Count(_) => None,
    }
}

fn whole(cell: &Cell) -> Option<i64> {
    match cell {
        Cell::Count(count) => (*count).try_into().ok(),
        Cell::Text(text) => text.parse().ok(),
        Cell::Number(_) => None,
    }
}

/// Only a date that starts with its year is sure to be read as the log's reader did.
fn stamp(cell: &Cell, in_utc: bool) -> Option<i128> {
    let Cell::Text(text) = cell else { return None };
    let stamp =
        Stamp::parse_plain(text).filter(|stamp| stamp.has_date && stamp.has_zone == in_utc)?;
    (text.bytes().take_while(u8::is_ascii_digit).count() == 4).then_some(stamp.nanoseconds)
}

impl Unit {
    /// `None` if digits would be lost, or the date is beyond this unit's range.
    fn count(self, nanoseconds: i128) -> Option<i64> {
        let length = if self == Self::Microsecond { 1_000 } else { 1 };
        (nanoseconds % length == 0).then(|| (nanoseconds / length).try_into().ok())?
    }
}

fn text(cell: &Cell) -> Option<ByteArray> {
    if let Cell::Text(text) = cell { Some(text.as_str().into()) } else { None }
}

fn is_null(cell: &Cell) -> bool {
    matches!(cell, Cell::Number(number) if number.is_nan())
        || matches!(cell, Cell::Text(text) if text.is_empty())
}

impl Form {
    /// Text is a number or a date only in the first column, which holds the log's times.
    fn of(cells: &[Cell], is_first: bool) -> Self {
        let present = || cells.iter().filter(|cell| !is_null(cell));
        match cells.first() {
            None | Some(Cell::Number(_)) => Self::Real,
            Some(Cell::Count(_)) => Self::Whole,
            _ if !is_first || present().next().is_none() => Self::Text,
            _ if present().all(|cell| real(cell).is_some()) => Self::Real,
            _ if present().all(|cell| whole(cell).is_some()) => Self::Whole,
            _ => {
                let holds = |in_utc, unit: Unit| {
                    let fits = |cell| stamp(cell, in_utc).and_then(|at| unit.count(at)).is_some();
                    present().all(fits).then_some(Self::Stamp { in_utc, unit })
                };
                let in_unit = |unit| holds(false, unit).or_else(|| holds(true, unit));
                in_unit(Unit::Microsecond)
                    .or_else(|| in_unit(Unit::Nanosecond))
                    .unwrap_or(Self::Text)
            }
        }
    }

    fn field(self, name: &str) -> Encoded<Arc<Type>> {
        let (physical, logical) = match self {
            Self::Real => (Physical::DOUBLE, None),
            Self::Whole => (Physical::INT64, None),
            Self::Stamp { in_utc, unit } => {
                let unit =
                    if unit == Unit::Microsecond { TimeUnit::MICROS } else { TimeUnit::NANOS };
                (Physical::INT64, Some(LogicalType::timestamp(in_utc, unit)))
            }
            Self::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        };
        let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
        field.with_repetition(Repetition::OPTIONAL).build().map(Arc::new)
    }

    fn write(self, column: &mut SerializedColumnWriter<'_>, cells: &[Cell]) -> Encoded<()> {
        match self {
            Self::Real => write::<DoubleType>(column, cells, real),
            Self::Whole => write::<Int64Type>(column, cells, whole),
            Self::Stamp { in_utc, unit } => {
                write::<Int64Type>(column, cells, |cell| unit.count(stamp(cell, in_utc)?))
            }
            Self::Text => write::<ByteArrayType>(column, cells, text),
        }
    }
}

fn misfit(cell: &Cell) -> ParquetError {
    let shown = if let Cell::Text(text) = cell { excerpt(text) } else { format!("{cell:?}") };
    ParquetError::General(format!("{shown} is not of its column's type; write CSV"))
}

/// A first column that is written in both units.
struct BothUnits {
    in_utc: bool,
    /// For each of [`Self::UNITS`], whether it has held every date so far.
    is_exact: [bool; 2],
}

impl BothUnits {
    /// In the order of their columns.
    const UNITS: [Unit; 2] = [Unit::Nanosecond, Unit::Microsecond];

    fn write(
        &mut self,
        group: &mut SerializedRowGroupWriter<'_, Vec<u8>>,
        cells: &[Cell],
    ) -> Encoded<()> {
        let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(!is_null(cell))));
        let mut counts = [Vec::new(), Vec::new()];
        for cell in cells.iter().filter(|cell| !is_null(cell)) {
            let nanoseconds = stamp(cell, self.in_utc);
            for k in 0..counts.len() {
                let count = nanoseconds.and_then(|at| Self::UNITS[k].count(at));
                self.is_exact[k] &= count.is_some();
                counts[k].push(count.unwrap_or_default());
            }
            if !self.is_exact.contains(&true) {
                return Err(misfit(cell));
            }
        }
        for counts in counts {
            let Some(mut column) = group.next_column()? else { break };
            column.typed::<Int64Type>().write_batch(&counts, Some(&levels), None)?;
            column.close()?;
        }
        Ok(())
    }

    /// The column that is left out of the footer.
    fn unwanted(&self) -> usize {
        let [_, microseconds] = self.is_exact;
        if microseconds { 0 } else { 1 }
    }
}

fn write<T: DataType>(
    column: &mut SerializedColumnWriter<'_>,
    cells: &[Cell],
    convert: impl Fn(&Cell) -> Option<T::T>,
) -> Encoded<()> {
    let levels = Vec::from_iter(cells.iter().map(|cell| i16::from(!is_null(cell))));
    let present = cells.iter().filter(|cell| !is_null(cell));
    let values = present.map(|cell| convert(cell).ok_or_else(|| misfit(cell)));
    let values = values.collect::<Encoded<Vec<_>>>()?;
    column.typed::<T>().write_batch(&values, Some(&levels), None).map(|_| ())
}

/// Gives the file's bytes as they become ready.
pub struct ParquetWriter {
    names: Vec<String>,
    columns: Vec<Vec<Cell>>,
    file: Option<(SerializedFileWriter<Vec<u8>>, Vec<Form>)>,
    both_units: Option<BothUnits>,
}

impl ParquetWriter {
    /// There must be a name. It is an error only in a build without Parquet.
    pub fn new(names: &[String]) -> Result<Self> {
        Ok(Self {
            names: names.into(),
            columns: vec![Vec::new(); names.len()],
            file: None,
            both_units: None,
        })
    }

    /// Takes a row, with a cell for each name.
    pub fn add(&mut self, row: &mut Vec<Cell>) -> io::Result<Vec<u8>> {
        self.columns.iter_mut().zip(row.drain(..)).for_each(|(column, cell)| column.push(cell));
        if self.columns[0].len() * self.columns.len() < GROUP {
            return Ok(Vec::new());
        }
        let file = self.write_group(false)?;
        file.flush()?;
        Ok(std::mem::take(file.inner_mut()))
    }

    /// The rest of the file, without which none of it can be read.
    pub fn finish(mut self) -> io::Result<Vec<u8>> {
        let file = self.write_group(true)?;
        let metadata = file.finish()?;
        file.flush()?;
        let mut tail = std::mem::take(file.inner_mut());
        if let Some(both) = &self.both_units {
            footer::drop_column(&mut tail, &metadata, both.unwanted())?;
        }
        Ok(tail)
    }

    fn begin(&mut self, is_last: bool) -> Encoded<(SerializedFileWriter<Vec<u8>>, Vec<Form>)> {
        let forms =
            Vec::from_iter(self.columns.iter().enumerate().map(|(k, it)| Form::of(it, k == 0)));
        let mut finer = None;
        if !is_last && let Form::Stamp { in_utc, unit: Unit::Microsecond } = forms[0] {
            self.both_units = Some(BothUnits { in_utc, is_exact: [true; 2] });
            finer = Some(Form::Stamp { in_utc, unit: Unit::Nanosecond }.field(&self.names[0]));
        }
        let fields = forms.iter().zip(&self.names).map(|(form, name)| form.field(name));
        let fields = finer.into_iter().chain(fields);
        let schema =
            Type::group_type_builder("schema").with_fields(fields.collect::<Encoded<_>>()?);
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false);
        let file = SerializedFileWriter::new(
            Vec::new(),
            schema.build()?.into(),
            properties.build().into(),
        );
        Ok((file?, forms))
    }

    fn write_group(&mut self, is_last: bool) -> Encoded<&mut SerializedFileWriter<Vec<u8>>> {
        let begun = self.file.take().map_or_else(|| self.begin(is_last), Ok)?;
        let (file, forms) = self.file.insert(begun);
        if !self.columns[0].is_empty() {
            let mut group = file.next_row_group()?;
            let mut columns = forms.iter().zip(&mut self.columns);
            if let Some(both) = &mut self.both_units
                && let Some((_, cells)) = columns.next()
            {
                both.write(&mut group, cells)?;
                cells.clear();
            }
            for (form, cells) in columns {
                let Some(mut column) = group.next_column()? else { break };
                form.write(&mut column, cells)?;
                column.close()?;
                cells.clear();
            }
            group.close()?;
        }
        Ok(file)
    }
}
