//! Results as text or as JSON lines.

use std::fmt::Display;
use std::io::{self, BufWriter, Seek, Write};

use anyhow::{Context, Result};
use hll_core::estimate::Overlap;
use hll_core::{Info, Packing, Sketch};
use serde_json::{Value, json};
use tempfile::SpooledTempFile;

use crate::table::key;

const WRITE_FAILED: &str = "could not write the output";

/// Writes one row of results after another.
pub struct Output<W: Write> {
    json: bool,
    writer: BufWriter<W>,
}

impl<W: Write> Output<W> {
    /// With `json`, each row is an object.
    pub fn new(json: bool, writer: W) -> Self {
        Self { json, writer: BufWriter::with_capacity(1 << 16, writer) }
    }

    /// A row of `count`.
    pub fn counts(&mut self, key: &[u8], sketches: &[Sketch]) -> Result<()> {
        if !self.json {
            return self.row(key, sketches.iter().map(Sketch::count));
        }
        let mut counts = sketches.iter().map(with_bounds).collect::<Result<Vec<_>>>()?;
        let object = if counts.len() == 1 { counts.remove(0) } else { json!({ "counts": counts }) };
        self.object(key, object)
    }

    /// A row of `build` or `merge`, in the sketches' own packing unless one is given.
    pub fn synopses(
        &mut self,
        key: &[u8],
        sketches: &[Sketch],
        packing: Option<Packing>,
    ) -> Result<()> {
        let text = |sketch: &Sketch| Ok(bytea_text(&sketch.to_bytes_as(packing)?));
        let texts = sketches.iter().map(text).collect::<Result<Vec<_>>>()?;
        match &texts[..] {
            _ if !self.json => self.row(key, &texts),
            [only] => self.object(key, json!({ "synopsis": only })),
            _ => self.object(key, json!({ "synopses": texts })),
        }
    }

    /// A line of `inspect`. `number` tells a row's synopses apart, if it has several.
    pub fn description(
        &mut self,
        key: &[u8],
        number: Option<usize>,
        info: &Info,
        sketch: Option<&Sketch>,
    ) -> Result<()> {
        let mut object = serde_json::to_value(info)?;
        object["count"] = sketch.map(Sketch::count).into();
        if let Some(number) = number {
            object["number"] = number.into();
        }
        if self.json {
            return self.object(key, object);
        }
        object["standard_error"] =
            info.standard_error.map(|error| format!("{:.2}%", 100.0 * error)).into();
        let names = [
            "number",
            "count",
            "standard_error",
            "form",
            "precision",
            "bits",
            "base",
            "buckets_set",
            "size",
            "type",
            "hash",
        ];
        let pair = |name| Some(format!("{name}={}", plain(object.get(name)?)));
        self.row(key, [names.into_iter().filter_map(pair).collect::<Vec<_>>().join(" ")])
    }

    /// The figures of `compare`.
    pub fn comparison(&mut self, first: &Sketch, second: &Sketch, overlap: &Overlap) -> Result<()> {
        let round = hll_core::estimate::round;
        let mut figures = [
            ("a", json!(first.count())),
            ("b", json!(second.count())),
            ("only_a", json!(overlap.difference_count())),
            ("only_b", json!(round(overlap.only_second))),
            ("intersection", json!(overlap.intersection_count())),
            ("jaccard", json!(overlap.jaccard())),
        ];
        if self.json {
            return self.object(b"", Value::from_iter(figures));
        }
        let [.., (_, jaccard)] = &mut figures;
        *jaccard = overlap.jaccard().map(|jaccard| format!("{jaccard:.4}")).into();
        figures
            .iter()
            .try_for_each(|(name, figure)| self.row(b"", [format!("{name:<13}{}", plain(figure))]))
    }

    /// Writes bytes as they are.
    pub fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).context(WRITE_FAILED)
    }

    /// Writes what is still buffered.
    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().context(WRITE_FAILED)
    }

    fn object(&mut self, key: &[u8], mut object: Value) -> Result<()> {
        if !key.is_empty() {
            object["keys"] = json!(key::fields(key));
        }
        self.row(b"", [object])
    }

    fn row(&mut self, key: &[u8], fields: impl IntoIterator<Item = impl Display>) -> Result<()> {
        self.bytes(key)?;
        for (index, field) in fields.into_iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(self.writer, "{comma}{field}").context(WRITE_FAILED)?;
        }
        self.bytes(b"\n")
    }
}

/// Output that waits until the input has proved good: in memory, and beyond 16 MiB in a file.
pub struct HeldBack(SpooledTempFile);

impl Default for HeldBack {
    fn default() -> Self {
        Self(SpooledTempFile::new(16 << 20))
    }
}

impl HeldBack {
    /// Copies it all to where it was meant to go.
    pub fn release(mut self, destination: &mut dyn Write) -> Result<()> {
        let copied = self.0.rewind().and_then(|()| io::copy(&mut self.0, destination));
        copied.and_then(|_| destination.flush()).context(WRITE_FAILED)
    }
}

impl Write for HeldBack {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).map_err(|error| {
            let directory = std::env::temp_dir();
            io::Error::other(format!(
                "it waits in a temporary file in {}, which TMPDIR chooses: {error}",
                directory.display()
            ))
        })
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// As PostgreSQL writes a `bytea`.
fn bytea_text(bytes: &[u8]) -> String {
    let mut text = vec![0; 2 + 2 * bytes.len()];
    text[..2].copy_from_slice(br"\x");
    hex::encode_to_slice(bytes, &mut text[2..]).expect("there are two digits for each byte");
    String::from_utf8(text).expect("digits are ASCII")
}

fn with_bounds(sketch: &Sketch) -> Result<Value> {
    let bounds = sketch.summary().bounds(0.95)?;
    Ok(json!({
        "count": bounds.estimate,
        "lower": bounds.lower,
        "upper": bounds.upper,
        "exact": sketch.exact_count().is_some(),
    }))
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => "unknown".into(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
