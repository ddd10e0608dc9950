//! The Arrow schema among a file's notes. Arrow's own crates take minutes to build, so the few fields
//! that are needed are read here, by the numbers of Message.fbs and Schema.fbs.

use crate::time::SECOND;
use base64::Engine;

/// Their places in the union `Type`.
const TIMESTAMP: u8 = 10;
const DURATION: u8 = 18;
/// The most fields that are read. A damaged schema may hold itself.
const MOST_FIELDS: usize = 1 << 16;
const MOST_DEPTH: usize = 16;

/// What Arrow knows of a column, and Parquet does not.
pub enum ArrowType {
    /// In units of so many nanoseconds.
    Duration(i128),
    TimestampWithoutZone,
    /// With the extension's JSON.
    PandasPeriod(String),
}

/// The columns of those types, by their paths. `note` is in Base64.
pub fn types(note: &str) -> Option<Vec<(String, ArrowType)>> {
    let bytes = base64::prelude::BASE64_STANDARD.decode(note).ok()?;
    // A mark, in all but old files, and then the message's length.
    let message = Place(bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?, 0).follow()?;
    let mut pending =
        Vec::from_iter(message.field(2)?.follow()?.tables(1).map(|it| (Vec::new(), it)));
    let mut found = Vec::new();
    for _ in 0..MOST_FIELDS {
        let Some((mut path, field)) = pending.pop() else { break };
        path.push(field.text(0).unwrap_or_default());
        found.extend(type_of(field).map(|found| (path.join("."), found)));
        let room =
            if path.len() < MOST_DEPTH { MOST_FIELDS.saturating_sub(pending.len()) } else { 0 };
        pending.extend(field.tables(5).take(room).map(|child| (path.clone(), child)));
    }
    Some(found)
}

fn type_of(field: Place<'_>) -> Option<ArrowType> {
    let note = |key| field.tables(6).find(|pair| pair.text(0) == Some(key))?.text(1);
    if note("ARROW:extension:name") == Some("pandas.period") {
        return Some(ArrowType::PandasPeriod(note("ARROW:extension:metadata")?.into()));
    }
    let details = field.field(3)?.follow()?;
    match field.field(2)?.bytes()? {
        [DURATION] => {
            // Seconds, milliseconds (the default), microseconds or nanoseconds.
            let unit = details.field(0).map_or(Some([1]), Place::bytes)?[0];
            Some(ArrowType::Duration(SECOND / 1_000_i128.pow(unit.min(3).into())))
        }
        [TIMESTAMP] => {
            details.text(1).is_none_or(str::is_empty).then_some(ArrowType::TimestampWithoutZone)
        }
        _ => None,
    }
}

/// A position in a FlatBuffer.
#[derive(Clone, Copy)]
struct Place<'a>(&'a [u8], usize);

impl<'a> Place<'a> {
    fn bytes<const N: usize>(self) -> Option<[u8; N]> {
        self.0.get(self.1..)?.first_chunk().copied()
    }

    fn count(self) -> Option<usize> {
        u32::from_le_bytes(self.bytes()?).try_into().ok()
    }

    /// What the offset here points to.
    fn follow(self) -> Option<Self> {
        Some(Self(self.0, self.1.checked_add(self.count()?)?))
    }

    /// A field of the table here that is a string.
    fn text(self, number: usize) -> Option<&'a str> {
        let text = self.field(number)?.follow()?;
        std::str::from_utf8(text.0.get(text.1.checked_add(4)?..)?.get(..text.count()?)?).ok()
    }

    /// A field of the table here that is a list of tables.
    fn tables(self, number: usize) -> impl Iterator<Item = Self> {
        self.field(number).and_then(Self::follow).into_iter().flat_map(|list| {
            (1..=list.count().unwrap_or(0))
                .map_while(move |k| Self(list.0, list.1 + 4 * k).follow())
        })
    }

    /// A field of the table here, unless it has its default.
    fn field(self, number: usize) -> Option<Self> {
        let index = self
            .1
            .checked_add_signed((i32::from_le_bytes(self.bytes()?) as isize).checked_neg()?)?;
        let entry = |at| Some(usize::from(u16::from_le_bytes(Self(self.0, index + at).bytes()?)));
        let at = 4 + 2 * number;
        let offset = (at < entry(0)?).then(|| entry(at))?.filter(|offset| *offset > 0)?;
        Some(Self(self.0, self.1 + offset))
    }
}
