//! One column of one row group, and what its values mean.

use super::notes::Meaning;
use super::period::Frequency;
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
/// The most bytes of a decimal. Arrow's widest has 32.
const MAX_DECIMAL: usize = 256;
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
    Period(Frequency),
    /// Months, days and milliseconds.
    Interval,
    /// A count of months.
    Months,
    Text,
    /// Of no type, as it holds only nulls.
    Null,
    /// What it holds instead of one value in each row.
    Unreadable(&'static str),
}

const LISTS: Kind = Kind::Unreadable("lists or bytes, not one value in each row");

impl Kind {
    /// `meaning` is what the file's notes say of the column.
    pub fn of(column: &ColumnDescriptor, meaning: Option<Meaning>) -> Self {
        let time = |unit, has_date, has_zone| Self::Time { unit, has_date, has_zone };
        let (milli, micro) = (SECOND / 1_000, SECOND / 1_000_000);
        let length = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => milli,
            TimeUnit::MICROS => micro,
            TimeUnit::NANOS => 1,
        };
        match (column.logical_type_ref(), column.converted_type(), column.physical_type()) {
            _ if column.max_rep_level() > 0 => LISTS,
            (Some(LogicalType::Timestamp(it)), ..) => {
                time(length(&it.unit), true, it.is_adjusted_to_u_t_c)
            }
            (Some(LogicalType::Time(it)), ..) => time(length(&it.unit), false, false),
            (Some(LogicalType::Unknown), ..) => Self::Null,
            (_, ConvertedType::INTERVAL, _) => Self::Interval,
            (Some(LogicalType::Float16), ..) => Self::Half,
            (_, ConvertedType::TIMESTAMP_MILLIS, _) => time(milli, true, true),
            (_, ConvertedType::TIMESTAMP_MICROS, _) => time(micro, true, true),
            (_, ConvertedType::TIME_MILLIS, _) => time(milli, false, false),
            (_, ConvertedType::TIME_MICROS, _) => time(micro, false, false),
            (_, ConvertedType::DATE, _) => time(DAY, true, false),
            (_, ConvertedType::DECIMAL, _) => Self::Decimal(column.type_scale()),
            (_, ConvertedType::UINT_32 | ConvertedType::UINT_64, _) => Self::Unsigned,
            (_, ConvertedType::UTF8 | ConvertedType::ENUM, _) => Self::Text,
            // Spark and Hive write instants, but Arrow writes a clock's reading as it stands.
            (.., Type::INT96) => time(1, true, meaning != Some(Meaning::LocalTime)),
            (.., Type::INT32 | Type::INT64) => match meaning {
                Some(Meaning::Duration(unit)) => time(unit, false, false),
                Some(Meaning::Months) => Self::Months,
                Some(Meaning::Period(Some(frequency))) => Self::Period(frequency),
                Some(Meaning::Period(None)) => Self::Unreadable("periods of an unknown frequency"),
                Some(Meaning::LocalTime) | None => Self::Number,
            },
            (.., Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY) => LISTS,
            _ => Self::Number,
        }
    }

    /// In words. The parts of one log agree in this, though not always in width or unit.
    pub fn contents(self) -> &'static str {
        match self {
            Self::Number | Self::Unsigned | Self::Half | Self::Decimal(_) => "numbers",
            Self::Time { has_zone: true, .. } => "dates in UTC",
            Self::Time { has_date: true, .. } | Self::Period(_) => "dates without a zone",
            Self::Time { .. } | Self::Interval | Self::Months => "durations or times of day",
            Self::Text => "text",
            Self::Null => "nulls",
            Self::Unreadable(contents) => contents,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Number | Self::Unsigned | Self::Half | Self::Decimal(_))
    }
}

pub enum Value {
    Null,
    Whole(i128),
    Real(f64),
    /// An interval that has any.
    Months(i128),
    Bytes(ByteArray),
}

fn push_stamp(stamp: Option<Stamp>, is_day: bool, cells: &mut Cells) {
    match stamp.and_then(Stamp::text) {
        Some(text) if is_day => cells.push(text.split(' ').next().unwrap_or(&text)),
        Some(text) => cells.push(&text),
        None => cells.push("a date outside the calendar"),
    }
}

/// A decimal that is too wide for an `i128`, from two's complement with the high byte first.
fn wide_decimal(bytes: &[u8], scale: i32) -> f64 {
    if bytes.len() > MAX_DECIMAL {
        return f64::INFINITY;
    }
    let is_negative = bytes[0] >= 0x80;
    // The magnitude's digits, the lowest first. That of a negative number is its complement plus one.
    let mut digits: Vec<u32> = Vec::new();
    let mut multiply_add = |factor: u32, mut carry: u32| {
        for digit in &mut digits {
            carry += *digit * factor;
            (*digit, carry) = (carry % 10, carry / 10);
        }
        while carry > 0 {
            digits.push(carry % 10);
            carry /= 10;
        }
    };
    bytes
        .iter()
        .for_each(|byte| multiply_add(256, (if is_negative { !byte } else { *byte }).into()));
    multiply_add(1, is_negative.into());
    let digits = String::from_iter(digits.iter().rev().filter_map(|it| char::from_digit(*it, 10)));
    let sign = if is_negative { "-" } else { "" };
    format!("{sign}{digits}e{}", -i64::from(scale)).parse().unwrap_or(f64::INFINITY)
}

impl Value {
    /// Appends the cell that a text file would have.
    pub fn write(&self, kind: Kind, cells: &mut Cells) -> Result<()> {
        match (self, kind) {
            (Self::Null, _) => cells.push(""),
            (Self::Real(number), _) if number.is_finite() => cells.push_number(*number),
            (Self::Real(number), _) => cells.push_shown(number),
            (Self::Whole(count), Kind::Time { unit, has_date, has_zone }) => {
                let stamp = Stamp { nanoseconds: count.saturating_mul(unit), has_date, has_zone };
                push_stamp(Some(stamp), unit == DAY, cells);
            }
            (Self::Whole(ordinal), Kind::Period(frequency)) => {
                let local = |nanoseconds| Stamp { nanoseconds, has_date: true, has_zone: false };
                push_stamp(frequency.start(*ordinal).map(local), frequency.has_whole_days(), cells);
            }
            (Self::Whole(nanoseconds), Kind::Interval) => {
                let span = Stamp { nanoseconds: *nanoseconds, has_date: false, has_zone: false };
                push_stamp(Some(span), false, cells);
            }
            // Months have no fixed length, so this is no time that can be read.
            (Self::Months(months), _) => {
                cells.push_shown(format_args!("an interval of {months} months"))
            }
            (Self::Whole(months), Kind::Months) => Self::Months(*months).write(kind, cells)?,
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
            (Kind::Decimal(scale), [high, rest @ ..]) => {
                let next = |sum: i128, byte: &u8| Some(sum.checked_mul(256)? + i128::from(*byte));
                let digits = rest.iter().try_fold((*high as i8).into(), next);
                digits.map_or_else(|| Self::Real(wide_decimal(bytes.data(), scale)), Self::Whole)
            }
            (Kind::Interval, data)
                if let (&[months, days, milliseconds], []) = data.as_chunks() =>
            {
                match [months, days, milliseconds].map(|it| i128::from(u32::from_le_bytes(it))) {
                    [0, days, milliseconds] => {
                        Self::Whole(days * DAY + milliseconds * (SECOND / 1_000))
                    }
                    [months, ..] => Self::Months(months),
                }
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
