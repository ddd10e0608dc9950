//! Options by name, as flags, Python's arguments and a model file's `[log]` give them.

use crate::error::{Error, Result, refuse};
use crate::{Columns, Dates, Decimal, EmptyRows, Options, TimeUnit};

const SWITCH: [(&str, bool); 2] = [("true", true), ("false", false)];
const DECIMALS: [(&str, Decimal); 2] = [("point", Decimal::Point), ("comma", Decimal::Comma)];
const EMPTY_ROWS: [(&str, EmptyRows); 2] =
    [("skip", EmptyRows::Skip), ("missing", EmptyRows::Missing)];
const DATES: [(&str, Dates); 6] = [
    ("day-first", Dates::DayFirst),
    ("month-first", Dates::MonthFirst),
    ("year-first", Dates::YearFirst),
    ("serial", Dates::Serial),
    ("none", Dates::None),
    ("labels", Dates::Labels),
];

fn choice<T: Copy>(key: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
    let Some(found) = choices.iter().find(|choice| choice.0 == value) else {
        let names = Vec::from_iter(choices.iter().map(|choice| choice.0)).join(", ");
        refuse!(Options, "{key} is {value:?}, but must be one of {names}");
    };
    Ok(found.1)
}

impl Options {
    /// What [`set`](Self::set) takes.
    #[doc(hidden)]
    #[rustfmt::skip]
    pub const KEYS: [&str; 14] = [
        "missing", "hold_inputs", "column", "decimal", "dates", "clock", "time_zone", "empty_rows",
        "skip_rows", "sheet", "no_header", "long", "sort", "time_unit",
    ];

    /// Sets an option by its method's name, from the text that its flag takes. A switch takes `true`
    /// or `false`.
    ///
    /// ```
    /// let options = minvar_logs::Options::new().set("long", "tag,value")?.set("time_unit", "ms")?;
    /// assert!(options.set("dates", "tomorrow").is_err());
    /// # Ok::<(), minvar_logs::Error>(())
    /// ```
    pub fn set(self, key: &str, value: &str) -> Result<Self> {
        let unlike = |form: &str| refuse!(Options, "{key} is {value:?}, but must be {form}");
        Ok(match key {
            "missing" => self.missing(value),
            "hold_inputs" => self.hold_inputs(choice(key, value, &SWITCH)?),
            "column" => match value.rsplit_once('=') {
                Some((name, column)) => self.column(name, column),
                None => return unlike("a name, then =, then the column"),
            },
            "decimal" => self.decimal(choice(key, value, &DECIMALS)?),
            "dates" => self.dates(choice(key, value, &DATES)?),
            "clock" => self.clock(value),
            "time_zone" => self.time_zone(value.parse()?),
            "empty_rows" => self.empty_rows(choice(key, value, &EMPTY_ROWS)?),
            "skip_rows" => match value.parse() {
                Ok(count) => self.skip_rows(count),
                Err(_) => return unlike("a whole number from 0"),
            },
            "sheet" => self.sheet(value),
            "no_header" => self.no_header(choice(key, value, &SWITCH)?),
            "long" => match Vec::from_iter(value.split(',').map(str::trim))[..] {
                [tag, value] if tag != value && !tag.is_empty() && !value.is_empty() => {
                    self.long(tag, value)
                }
                _ => {
                    return unlike("the column of the tags, a comma, and the column of the values");
                }
            },
            "sort" => self.sort(choice(key, value, &SWITCH)?),
            "time_unit" if value == "µs" => self.time_unit(TimeUnit::Microsecond),
            "time_unit" => self.time_unit(choice(key, value, &TimeUnit::NAMES)?),
            _ => refuse!(Options, "{key:?} is none of the options {}", Self::KEYS.join(", ")),
        })
    }

    /// Those that were given, and then a model's own where they say nothing. The model's columns are
    /// taken name by name, and only for those that are wanted.
    #[doc(hidden)]
    pub fn of_settings(
        given: &[(String, String)],
        own: &[(String, String)],
        wanted: &Columns,
    ) -> Result<Self> {
        let mut options =
            given.iter().try_fold(Self::new(), |options, (key, value)| options.set(key, value))?;
        for (key, value) in own {
            let applies = match value.rsplit_once('=').filter(|_| key == "column") {
                Some((name, _)) => {
                    wanted.names().contains(&name) && options.source_of(name).is_none()
                }
                None => given.iter().all(|given| given.0 != *key),
            };
            if applies {
                let placed = |error: Error| {
                    Error::new(error.kind(), format!("in the model's [log], {error}"))
                };
                options = options.set(key, value).map_err(placed)?;
            }
        }
        Ok(options)
    }
}
