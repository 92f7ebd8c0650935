//! The study's tables, plots and checks, and writing them into a Markdown page.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::plot::Plot;

#[derive(Default)]
pub struct Report {
    tables: Vec<(String, Table)>,
    plots: Vec<(String, Plot)>,
    pub checks: usize,
    pub misses: Vec<String>,
}

impl Report {
    pub fn table(&mut self, name: &str, table: Table) {
        self.tables.push((name.into(), table));
    }

    pub fn plot(&mut self, name: &str, plot: Plot) {
        self.plots.push((name.into(), plot));
    }

    pub fn check(&mut self, holds: bool, otherwise: String) {
        self.checks += 1;
        self.misses.extend((!holds).then_some(otherwise));
    }

    /// A table replaces what is between its two comments. What the page lacks is added at its end.
    pub fn write(&self, path: &Path) -> Result<()> {
        let directory = path.with_file_name("plots");
        fs::create_dir_all(&directory)
            .with_context(|| format!("could not make {}", directory.display()))?;
        let mut page =
            if path.exists() { fs::read_to_string(path)? } else { "# Accuracy\n".into() };
        for (name, Table(text)) in &self.tables {
            let (opening, closing) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->\n"));
            match page.find(&opening).zip(page.find(&closing)).filter(|(start, end)| start < end) {
                Some((start, end)) => page.replace_range(start + opening.len()..end, text),
                None => page += &format!("\n## {name}\n\n{opening}{text}{closing}"),
            }
        }
        for (name, plot) in &self.plots {
            plot.draw(&directory.join(format!("{name}.svg")))?;
            if !page.contains(&format!("(plots/{name}.svg)")) {
                page += &format!("\n![{name}](plots/{name}.svg)\n");
            }
        }
        Ok(fs::write(path, page)?)
    }
}

pub struct Table(String);

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        let headings: Vec<String> =
            headings.into_iter().map(|heading| heading.to_string()).collect();
        Self(format!("| {} |\n{}|\n", headings.join(" | "), "|---".repeat(headings.len())))
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        let escaped: Vec<String> =
            cells.into_iter().map(|cell| cell.replace('|', r"\|").replace('<', "&lt;")).collect();
        self.0 += &format!("| {} |\n", escaped.join(" | "));
    }
}

pub fn percent(share: f64) -> String {
    if share < 10.0 { format!("{:.2}%", 100.0 * share) } else { "over 1000%".into() }
}
