//! One column of one row group, and what its values mean.

use crate::error::{Result, refuse};
use crate::file::cells::Cells;
use crate::file::lines::MAX_LINE;
use crate::time::stamp::Stamp;
use crate::time::{DAY, SECOND};
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::{ParquetError, Result as Decoded};
use parquet::schema::types::ColumnDescriptor;

/// The rows that are decoded at a time.
const BATCH: usize = 1_024;
/// The Julian day of 1970-01-01, from which the old 96-bit timestamps count.
const JULIAN_1970: i128 = 2_440_588;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Number,
    Unsigned,
    /// A 16-bit float.
    Half,
    /// A whole number, with so many of its digits after the point.
    Decimal(i32),
    /// A count of units of so many nanoseconds.
    Time {
        unit: i128,
        has_date: bool,
        has_zone: bool,
    },
    Text,
}

impl Kind {
    /// `duration` is the unit of a column that Arrow knows to hold those.
    pub fn of(column: &ColumnDescriptor, duration: Option<i128>) -> Option<Self> {
        let time = |unit, has_date, has_zone| Self::Time { unit, has_date, has_zone };
        let (milli, micro) = (SECOND / 1_000, SECOND / 1_000_000);
        let length = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => milli,
            TimeUnit::MICROS => micro,
            TimeUnit::NANOS => 1,
        };
        Some(match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            _ if column.max_rep_level() > 0 => return None,
            (Some(LogicalType::Timestamp(it)), ..) => {
                time(length(&it.unit), true, it.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(it)), ..) => time(length(&it.unit), false, false),
            (Some(LogicalType::Float16), ..) => Self::Half,
            (_, ConvertedType::TIMESTAMP_MILLIS, _) => time(milli, true, true),
            (_, ConvertedType::TIMESTAMP_MICROS, _) => time(micro, true, true),
            (_, ConvertedType::TIME_MILLIS, _) => time(milli, false, false),
            (_, ConvertedType::TIME_MICROS, _) => time(micro, false, false),
            (_, ConvertedType::DATE, _) => time(DAY, true, false),
            (_, ConvertedType::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64, _) => Self::Unsigned,
            (_, ConvertedType::UTF8 | ConvertedType::ENUM, _) => Self::Text,
            (.., Type::INT96) => time(1, true, false),
            (.., Type::INT64) if let Some(unit) = duration => time(unit, false, false),
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => return None,
            _ => Self::Number,
        })
    }
}

pub enum Value {
    Null,
    Whole(i128),
    Real(f64),
    Bytes(ByteArray),
}

impl Value {
    /// Appends the cell that a text file would have.
    pub fn write(&self, kind: Kind, cells: &mut Cells) -> Result<()> {
        match (self, kind) {
            (Self::Null, _) => cells.push(""),
            (Self::Real(number), _) if number.is_finite() => cells.push_number(*number),
            (Self::Real(number), _) => cells.push_shown(number),
            (Self::Whole(count), Kind::Time { unit, has_date, has_zone }) => {
                match (Stamp { nanoseconds: count.saturating_mul(unit), has_date, has_zone }).text()
                {
                    Some(text) if unit == DAY => {
                        cells.push(text.split(' ').next().unwrap_or(&text))
                    }
                    Some(text) => cells.push(&text),
                    None => cells.push("a date outside the calendar"),
                }
            }
            (Self::Whole(digits), Kind::Decimal(scale @ 1..)) => {
                cells.push_number(format!("{digits}e-{scale}").parse().unwrap_or(f64::NAN));
            }
            (Self::Whole(number), _) => cells.push_shown(number),
            (Self::Bytes(bytes), _) if bytes.len() > MAX_LINE => {
                refuse!(Unreadable, "a cell is longer than {MAX_LINE} bytes")
            }
            (Self::Bytes(bytes), _) => cells.push(&String::from_utf8_lossy(bytes.data())),
        }
        Ok(())
    }

    fn of_bytes(bytes: ByteArray, kind: Kind) -> Self {
        match (kind, bytes.data()) {
            (Kind::Half, &[low, high]) => Self::Real(half::f16::from_le_bytes([low, high]).into()),
            // Two's complement, with the high byte first.
            (Kind::Decimal(_), [high, rest @ ..]) => {
                let next = |sum: i128, byte: &u8| Some(sum.checked_mul(256)? + i128::from(*byte));
                let digits = rest.iter().try_fold((*high as i8).into(), next);
                digits.map_or(Self::Real(f64::INFINITY), Self::Whole)
            }
            _ => Self::Bytes(bytes),
        }
    }

    fn of_int96(stamp: Int96) -> Self {
        let [low, high, day] = [0, 1, 2].map(|k| i128::from(stamp.data()[k]));
        Self::Whole((day - JULIAN_1970) * DAY + (high << 32) + low)
    }
}

pub struct Column {
    reader: ColumnReader,
    /// The level of a value that is not null.
    depth: i16,
    batch: Vec<Value>,
    /// The row of the group at which the batch starts.
    start: u64,
}

impl Column {
    pub fn new(reader: ColumnReader, depth: i16) -> Self {
        Self { reader, depth, batch: Vec::new(), start: 0 }
    }

    /// Rows may be asked for again or passed over, but only in their order.
    pub fn value(&mut self, row: u64, kind: Kind) -> Decoded<&Value> {
        while row >= self.start + self.batch.len() as u64 {
            self.start += self.batch.len() as u64;
            self.batch = self.decode(kind)?;
        }
        Ok(&self.batch[(row - self.start) as usize])
    }

    fn decode(&mut self, kind: Kind) -> Decoded<Vec<Value>> {
        use ColumnReader::*;
        let (depth, unsigned) = (self.depth, kind == Kind::Unsigned);
        match &mut self.reader {
            BoolColumnReader(it) => batch(it, depth, |x| Value::Whole(x.into())),
            Int32ColumnReader(it) => batch(it, depth, |x| {
                Value::Whole(if unsigned { (x as u32).into() } else { x.into() })
            }),
            Int64ColumnReader(it) => batch(it, depth, |x| {
                Value::Whole(if unsigned { (x as u64).into() } else { x.into() })
            }),
            Int96ColumnReader(it) => batch(it, depth, Value::of_int96),
            FloatColumnReader(it) => batch(it, depth, |x| Value::Real(x.into())),
            DoubleColumnReader(it) => batch(it, depth, Value::Real),
            ByteArrayColumnReader(it) => batch(it, depth, |x| Value::of_bytes(x, kind)),
            FixedLenByteArrayColumnReader(it) => {
                batch(it, depth, |x| Value::of_bytes(x.into(), kind))
            }
        }
    }
}

/// The next rows, of which there is one at least.
fn batch<T: DataType>(
    reader: &mut ColumnReaderImpl<T>,
    depth: i16,
    convert: impl Fn(T::T) -> Value,
) -> Decoded<Vec<Value>> {
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    let (rows, ..) = reader.read_records(BATCH, Some(&mut levels), None, &mut values)?;
    // A column without nulls has no levels.
    levels.resize(rows, depth);
    let mut values = values.into_iter().map(convert);
    let rows =
        levels.iter().map(|level| if *level == depth { values.next() } else { Some(Value::Null) });
    let rows = rows.collect::<Option<Vec<_>>>().filter(|rows| !rows.is_empty());
    rows.ok_or_else(|| ParquetError::General("a column has too few values".into()))
}
