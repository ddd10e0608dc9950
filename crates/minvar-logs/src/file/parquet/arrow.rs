//! Parquet has no type for durations. pandas and Polars store them as whole numbers, and say so
//! only in an Arrow schema among the file's notes. Arrow's own crates take minutes to build, so
//! the five fields that are needed are read here, by the numbers of Message.fbs and Schema.fbs.

use crate::time::SECOND;
use base64::Engine;
use parquet::file::metadata::KeyValue;

/// Its place in the union `Type`.
const DURATION: u8 = 18;

/// The names of the columns of durations, each with its unit in nanoseconds.
pub fn durations(notes: &[KeyValue]) -> Vec<(String, i128)> {
    let note = notes.iter().find(|note| note.key == "ARROW:schema");
    let bytes =
        note.and_then(|note| base64::prelude::BASE64_STANDARD.decode(note.value.as_ref()?).ok());
    bytes.and_then(|bytes| read(&bytes)).unwrap_or_default()
}

fn read(bytes: &[u8]) -> Option<Vec<(String, i128)>> {
    // A mark, in all but old files, and then the message's length.
    let message = Place(bytes.strip_prefix(&[0xff; 4]).unwrap_or(bytes).get(4..)?, 0).follow()?;
    let fields = message.field(2)?.follow()?.field(1)?.follow()?;
    let duration = |field: Place<'_>| {
        (field.field(2)?.bytes()? == [DURATION]).then_some(())?;
        let name = field.field(0)?.follow()?;
        let name = name.0.get(name.1 + 4..)?.get(..name.count()?)?;
        // Seconds, milliseconds (the default), microseconds or nanoseconds.
        let unit = field.field(3)?.follow()?.field(0).map_or(Some([1]), Place::bytes)?[0];
        Some((String::from_utf8_lossy(name).into(), SECOND / 1_000_i128.pow(unit.min(3).into())))
    };
    let each = (1..=fields.count()?).map_while(|k| Place(fields.0, fields.1 + 4 * k).follow());
    Some(each.filter_map(duration).collect())
}

/// A position in a FlatBuffer.
#[derive(Clone, Copy)]
struct Place<'a>(&'a [u8], usize);

impl Place<'_> {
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
