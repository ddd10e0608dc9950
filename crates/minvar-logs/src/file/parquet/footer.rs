//! A Parquet file's schema is in its footer, and readers find each column chunk by the offset there. So
//! a column can still be dropped once its rows have been sent: its bytes are then never read.

use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{
    FileMetaData, ParquetMetaData, ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::schema::types::{SchemaDescriptor, Type};
use std::sync::Arc;

fn without<T: Clone>(items: &[T], at: usize) -> Vec<T> {
    [&items[..at], &items[at + 1..]].concat()
}

/// Replaces the footer at the end of `tail`, which holds `metadata`, by one without this column.
pub fn drop_column(tail: &mut Vec<u8>, metadata: &ParquetMetaData, at: usize) -> Result<()> {
    // The footer is followed by its length and by PAR1.
    let start = tail.split_last_chunk::<8>().and_then(|(rest, end)| {
        rest.len().checked_sub(u32::from_le_bytes(*end.first_chunk()?) as usize)
    });
    tail.truncate(start.ok_or_else(|| ParquetError::General("the footer is missing".into()))?);
    let about = metadata.file_metadata();
    let fields = without(about.schema().get_fields(), at);
    let schema = Type::group_type_builder(about.schema().name()).with_fields(fields).build()?;
    let schema = Arc::new(SchemaDescriptor::new(schema.into()));
    let group = |old: &RowGroupMetaData| {
        let columns = without(old.columns(), at);
        let mut group = RowGroupMetaData::builder(schema.clone())
            .set_num_rows(old.num_rows())
            .set_total_byte_size(old.total_byte_size() - old.column(at).uncompressed_size())
            .set_file_offset(columns[0].byte_range().0 as i64);
        if let Some(ordinal) = old.ordinal() {
            group = group.set_ordinal(ordinal);
        }
        group.set_column_metadata(columns).build()
    };
    let groups = metadata.row_groups().iter().map(group).collect::<Result<_>>()?;
    let writer = about.created_by().map(String::from);
    let about = FileMetaData::new(about.version(), about.num_rows(), writer, None, schema, None);
    ParquetMetaDataWriter::new(tail, &ParquetMetaData::new(about, groups)).finish()
}
