//! Results as text or as JSON lines. They are held back until the end, so an error leaves no output.

use std::fmt::Display;
use std::io::{self, BufWriter, Seek, Write};

use anyhow::{Context, Result};
use hll_core::estimate::Overlap;
use hll_core::{Info, Sketch};
use serde_json::{Value, json};
use tempfile::SpooledTempFile;

use crate::table;

/// Beyond this, output waits in a temporary file.
const HELD_IN_MEMORY: usize = 16 << 20;

pub struct Output {
    json: bool,
    held: BufWriter<SpooledTempFile>,
}

pub fn complain(message: impl Display) {
    // With standard error closed, there is nobody to tell.
    let _ = writeln!(io::stderr(), "hll: {message}");
}

impl Output {
    pub fn new(json: bool) -> Self {
        Self { json, held: BufWriter::new(SpooledTempFile::new(HELD_IN_MEMORY)) }
    }

    pub fn count(&mut self, key: &str, sketch: &Sketch) -> Result<()> {
        if !self.json {
            return self.line(format_args!("{key}{}", sketch.count()));
        }
        self.object(key, counted(sketch)?)
    }

    pub fn synopsis(&mut self, key: &str, bytes: &[u8]) -> Result<()> {
        let text = format!(r"\x{}", hex::encode(bytes));
        if self.json {
            self.object(key, json!({ "synopsis": text }))
        } else {
            self.line(format_args!("{key}{text}"))
        }
    }

    pub fn description(&mut self, key: &str, info: &Info, sketch: Option<&Sketch>) -> Result<()> {
        let mut object = serde_json::to_value(info)?;
        object["count"] = sketch.map(Sketch::count).into();
        if self.json {
            return self.object(key, object);
        }
        object["standard_error"] =
            info.standard_error.map(|error| format!("{:.2}%", 100.0 * error)).into();
        let names =
            ["count", "standard_error", "form", "precision", "bits", "base", "buckets_set", "size"];
        self.line(format_args!(
            "{key}{}",
            names.map(|name| format!("{name}={}", plain(&object[name]))).join(" ")
        ))
    }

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
            return self.object("", Value::from_iter(figures));
        }
        let [.., (_, jaccard)] = &mut figures;
        *jaccard = overlap.jaccard().map(|jaccard| format!("{jaccard:.4}")).into();
        figures
            .iter()
            .try_for_each(|(name, figure)| self.line(format_args!("{name:<13}{}", plain(figure))))
    }

    pub fn finish(self) -> Result<()> {
        let (mut held, mut stdout) =
            (self.held.into_inner().map_err(io::Error::from)?, io::stdout().lock());
        held.rewind()?;
        io::copy(&mut held, &mut stdout)
            .and_then(|_| stdout.flush())
            .context("could not write the output")
    }

    fn object(&mut self, key: &str, mut object: Value) -> Result<()> {
        if !key.is_empty() {
            object["keys"] = json!(table::read_key(key));
        }
        self.line(object)
    }

    fn line(&mut self, line: impl Display) -> Result<()> {
        writeln!(self.held, "{line}").context("could not hold the output in a temporary file")
    }
}

fn counted(sketch: &Sketch) -> Result<Value> {
    let bounds = sketch.summary().bounds(0.95)?;
    Ok(
        json!({ "count": bounds.estimate, "lower": bounds.lower, "upper": bounds.upper, "exact": sketch.exact_count().is_some() }),
    )
}

fn plain(value: &Value) -> String {
    match value {
        Value::Null => "unknown".into(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}
