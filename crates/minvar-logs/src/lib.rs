//! Reads a log, as loggers, historians and spreadsheets save it, into rows of named numbers and
//! times.
//!
//! A [`Reader`] takes a [`Source`], the [`Columns`] that are wanted, and [`Options`] for what the
//! file does not show. It finds the format, the encoding, the header, the separator, the decimal
//! mark and the order of dates itself. Text, JSON Lines, gzip and (with the feature `parquet`) Parquet are read
//! in constant memory. What stays ambiguous is an [`Error`] or a [`Warning`], never a silent guess.
//!
//! ```
//! use minvar_logs::{Columns, Options, Reader, Source, Timing};
//!
//! let text = "Boiler 2\n\
//!     time;level\n\
//!     31.03.2024 01:59;1,5\n\
//!     31.03.2024 03:01;Bad\n";
//! let columns = Columns::new(["level"]).time("time").timing(Timing::uneven().unit(60.0));
//! let options = Options::new().missing("Bad").time_zone("Europe/Berlin".parse()?);
//! let source = Source::stream("boiler", text.as_bytes());
//! let mut reader = Reader::open(source, &columns, &options, |warning| eprintln!("{warning}"))?;
//!
//! assert!(reader.advance()?);
//! assert_eq!((reader.row().time(), reader.row().outputs()), (Some(0.0), &[1.5][..]));
//! assert!(reader.advance()?);
//! // The clocks went forward in between.
//! assert_eq!(reader.row().time(), Some(2.0));
//! assert!(reader.row().outputs()[0].is_nan());
//! assert!(!reader.advance()?);
//! # Ok::<(), minvar_logs::Error>(())
//! ```
//!
//! Messages spell an option as the `minvar` command does: `--time-zone` is [`Options::time_zone`].

mod error;
mod file;
mod layout;
mod message;
mod options;
mod order;
mod reader;
mod row;
mod scanner;
mod settings;
mod table;
mod time;
mod warning;

#[doc(hidden)]
pub use error::excerpt;
pub use error::{Error, ErrorKind, Place};
pub use file::source::Source;
#[doc(hidden)]
pub use file::{guard::silence_decoders, parquet::ParquetWriter};
#[doc(hidden)]
pub use layout::Layout;
#[doc(hidden)]
pub use message::Mention;
pub use options::{Columns, Decimal, EmptyRows, Options};
pub use reader::Reader;
#[doc(hidden)]
pub use row::Cell;
pub use row::Row;
pub use time::clock::{Clock, ClockState};
pub use time::count::TimeUnit;
pub use time::dates::Dates;
#[doc(hidden)]
pub use time::onward::Onward;
pub use time::stamp::Time;
pub use time::timing::Timing;
pub use time::zone::TimeZone;
pub use warning::Warning;
