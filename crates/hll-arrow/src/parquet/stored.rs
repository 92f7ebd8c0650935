//! A column's type, from what the file stores. The Arrow schema that some writers embed is only a
//! hint: it may describe dictionaries that the file doesn't have, or types that only its writer knows.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Fields, TimeUnit};
use parquet::arrow::{
    FieldLevels, ProjectionMask, parquet_to_arrow_field_levels, parquet_to_arrow_schema,
};
use parquet::basic::{ConvertedType, LogicalType, Repetition, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};

use super::guarded;
use crate::Error;
use crate::column::{EXTENSION_NAME, UUID_EXTENSION, extension_of, value_type};

/// A column of the file, or a field of a struct.
#[derive(Clone)]
pub(super) struct Stored {
    /// The structs that it lies in, from the outermost, and then itself.
    path: Vec<TypePtr>,
    /// The number of its first leaf, among all those of the file.
    pub(super) leaf: usize,
}

/// How a column's pages become arrays.
pub(super) struct Decoding {
    pub(super) leaf: usize,
    pub(super) levels: FieldLevels,
    /// For INT96, which the decoder cuts to microseconds in silence: the same as nanoseconds.
    pub(super) in_nanoseconds: Option<FieldLevels>,
}

impl Stored {
    /// The file's columns, and then their structs' fields to any depth.
    pub(super) fn all(schema: &SchemaDescriptor) -> Vec<Self> {
        let mut all = Self { path: Vec::new(), leaf: 0 }.children(schema.root_schema());
        let mut next = 0;
        while let Some(column) = all.get(next) {
            if column.is_struct() {
                all.extend(column.children(column.own()));
            }
            next += 1;
        }
        all
    }

    fn children(&self, group: &Type) -> Vec<Self> {
        fn leaves(stored: &TypePtr) -> usize {
            if stored.is_primitive() { 1 } else { stored.get_fields().iter().map(leaves).sum() }
        }
        let mut next_leaf = self.leaf;
        let child = |stored: &TypePtr| {
            let leaf = next_leaf;
            next_leaf += leaves(stored);
            Self { path: self.path.iter().chain([stored]).cloned().collect(), leaf }
        };
        group.get_fields().iter().map(child).collect()
    }

    fn own(&self) -> &TypePtr {
        self.path.last().expect("a column has a path")
    }

    fn is_repeated(&self) -> bool {
        let info = self.own().get_basic_info();
        info.has_repetition() && info.repetition() == Repetition::REPEATED
    }

    fn is_struct(&self) -> bool {
        let info = self.own().get_basic_info();
        self.own().is_group()
            && !self.is_repeated()
            && info.converted_type() == ConvertedType::NONE
            && info.logical_type_ref().is_none()
    }

    /// Its path, with dots.
    pub(super) fn name(&self) -> String {
        self.path.iter().map(|stored| stored.name()).collect::<Vec<_>>().join(".")
    }

    /// Its field, and how to decode it. `hints` are the embedded schema's fields.
    pub(super) fn decoding(&self, hints: &Fields) -> Result<(Field, Decoding), Error> {
        let own = self.own();
        if own.is_group() || self.is_repeated() {
            let (name, reason) = if self.is_struct() {
                ("struct", "so name one of its fields, after a dot")
            } else {
                ("list, map or variant", "which is not supported")
            };
            return Err(Error::Type { column: self.name(), name: name.into(), reason });
        }
        let alone = guarded(|| self.alone())?;
        let plain = guarded(|| parquet_to_arrow_schema(&alone, None))?;
        let plain = self.among(plain.fields()).expect("it is the only column").data_type();
        let hint = self.among(hints);
        let is_int96 = own.get_physical_type() == PhysicalType::INT96;
        let in_utc = |unit| DataType::Timestamp(unit, Some("UTC".into()));
        let data_type = match (plain, hint.map(Field::data_type)) {
            // Spark writes these. As nanoseconds, years after 2262 would wrap around.
            _ if is_int96 => in_utc(TimeUnit::Microsecond),
            _ if own.get_basic_info().converted_type() == ConvertedType::ENUM => DataType::Utf8,
            // Quicker as keys. The hint's own indices may be too narrow for the decoder.
            (DataType::Utf8, Some(DataType::Dictionary(..))) => {
                DataType::Dictionary(DataType::Int32.into(), DataType::Utf8.into())
            }
            // Parquet has no durations, and no times in seconds, so those are bare integers.
            (DataType::Int32 | DataType::Int64, Some(meant)) if value_type(meant).is_temporal() => {
                value_type(meant).clone()
            }
            (DataType::Binary, Some(meant)) if value_type(meant).is_string() => DataType::Utf8,
            _ => plain.clone(),
        };
        let levels = |data_type| guarded(|| self.levels(&alone, data_type));
        let decoding = Decoding {
            leaf: self.leaf,
            levels: levels(data_type.clone())?,
            in_nanoseconds: is_int96.then(|| levels(in_utc(TimeUnit::Nanosecond))).transpose()?,
        };
        let named = |name: &str| HashMap::from([(EXTENSION_NAME.to_owned(), name.to_owned())]);
        let extension = match own.get_basic_info().logical_type_ref() {
            Some(LogicalType::Uuid) => named(UUID_EXTENSION),
            Some(LogicalType::Json) => named("arrow.json"),
            _ => hint.map(extension_of).unwrap_or_default(),
        };
        Ok((Field::new(self.name(), data_type, true).with_metadata(extension), decoding))
    }

    /// The schema of a file with no other column, so that no other has to be understood.
    fn alone(&self) -> Result<SchemaDescriptor, ParquetError> {
        let mut inner = self.own().clone();
        for outer in self.path.iter().rev().skip(1) {
            let group = Type::group_type_builder(outer.name()).with_fields(vec![inner]);
            inner = Arc::new(group.with_repetition(outer.get_basic_info().repetition()).build()?);
        }
        let root = Type::group_type_builder("root").with_fields(vec![inner]).build()?;
        Ok(SchemaDescriptor::new(Arc::new(root)))
    }

    fn levels(
        &self,
        alone: &SchemaDescriptor,
        data_type: DataType,
    ) -> Result<FieldLevels, ParquetError> {
        let mut field = Field::new(self.own().name(), data_type, true);
        for outer in self.path.iter().rev().skip(1) {
            field = Field::new_struct(outer.name(), vec![field], true);
        }
        parquet_to_arrow_field_levels(alone, ProjectionMask::all(), Some(&vec![field].into()))
    }

    /// The field at its path. Where a name is there twice, neither is trusted.
    fn among<'a>(&self, mut fields: &'a Fields) -> Option<&'a Field> {
        let mut found = None;
        for stored in &self.path {
            let mut named = fields.iter().filter(|field| field.name() == stored.name());
            let field = named.next().filter(|_| named.next().is_none())?;
            if let DataType::Struct(inner) = field.data_type() {
                fields = inner;
            }
            found = Some(&**field);
        }
        found
    }
}
