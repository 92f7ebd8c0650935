//! The study's tables, plots and checks, and writing them into files.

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

    /// Writes a TSV file for each table.
    pub fn write_tables(&self, directory: &Path) -> Result<()> {
        make(directory)?;
        for (name, table) in &self.tables {
            fs::write(directory.join(format!("{name}.tsv")), table.to_tsv())?;
        }
        Ok(())
    }

    pub fn draw_plots(&self, directory: &Path) -> Result<()> {
        make(directory)?;
        for (name, plot) in &self.plots {
            plot.draw(&directory.join(format!("{name}.svg")))?;
        }
        Ok(())
    }

    /// A table replaces what is between its two comments, if the Markdown page has them.
    pub fn fill_in(&self, path: &Path) -> Result<()> {
        let mut page = fs::read_to_string(path)?;
        for (name, table) in &self.tables {
            let (opening, closing) = (format!("<!-- {name} -->\n"), format!("<!-- /{name} -->\n"));
            let places = page.find(&opening).zip(page.find(&closing));
            if let Some((start, end)) = places.filter(|(start, end)| start < end) {
                page.replace_range(start + opening.len()..end, &table.to_markdown());
            }
        }
        Ok(fs::write(path, page)?)
    }
}

fn make(directory: &Path) -> Result<()> {
    fs::create_dir_all(directory).with_context(|| format!("could not make {}", directory.display()))
}

/// Rows of cells, of which the first has the headings.
pub struct Table(Vec<Vec<String>>);

impl Table {
    pub fn new(headings: impl IntoIterator<Item = impl ToString>) -> Self {
        Self(vec![headings.into_iter().map(|heading| heading.to_string()).collect()])
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        // A cell may be a file's name, whose tabs or line ends would split the row.
        self.0.push(cells.into_iter().map(|cell| cell.replace(char::is_control, " ")).collect());
    }

    fn to_tsv(&self) -> String {
        self.0.iter().map(|cells| cells.join("\t") + "\n").collect()
    }

    fn to_markdown(&self) -> String {
        let line = |cells: &Vec<String>| {
            let escaped = cells.iter().map(|cell| cell.replace('|', r"\|").replace('<', "&lt;"));
            format!("| {} |\n", Vec::from_iter(escaped).join(" | "))
        };
        let mut lines: Vec<String> = self.0.iter().map(line).collect();
        lines.insert(1, "|---".repeat(self.0[0].len()) + "|\n");
        lines.concat()
    }
}

pub fn percent(share: f64) -> String {
    if share < 10.0 { format!("{:.2}%", 100.0 * share) } else { "over 1000%".into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_table_gets_a_file_and_the_page_gets_those_that_it_marks() {
        let mut report = Report::default();
        for name in ["shown", "raw"] {
            let mut table = Table::new(["input", "error"]);
            table.row(["a|b\tc".into(), percent(0.016)]);
            report.table(name, table);
        }
        let directory = tempfile::tempdir().unwrap();
        let path = |name| directory.path().join(name);
        fs::write(path("page.md"), "Text\n<!-- shown -->\nold\n<!-- /shown -->\n").unwrap();

        report.write_tables(&path("data")).unwrap();
        report.fill_in(&path("page.md")).unwrap();

        let read = |name| fs::read_to_string(path(name)).unwrap();
        assert_eq!(read("data/raw.tsv"), "input\terror\na|b c\t1.60%\n");
        assert_eq!(
            read("page.md"),
            "Text\n<!-- shown -->\n| input | error |\n|---|---|\n| a\\|b c | 1.60% |\n<!-- /shown -->\n"
        );
    }
}
