//! The accuracy study. Every figure comes from the product's own code, and every run gives the same.

mod methods;
mod overlap;
mod packing;
mod plot;
mod report;
mod sizes;
mod sketches;
mod streams;
mod trials;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::report::Report;
use crate::streams::Stream;

/// Measures the estimators' errors, and fails if one is not what theory or the literature gives.
#[derive(Parser)]
struct Arguments {
    /// Text files of one word a line [default: two Zipf streams]
    files: Vec<PathBuf>,
    /// Use the Zipf streams as well as the files
    #[arg(long)]
    zipf: bool,
    /// Compare only the three sketches, which is all that the files are for
    #[arg(long)]
    sketches_only: bool,
    /// A page whose tables to fill in; data/ and plots/ go beside it [default: in target/study]
    #[arg(long)]
    page: Option<PathBuf>,
}

fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let mut streams: Vec<Stream> =
        arguments.files.iter().map(|path| Stream::of_words(path)).collect::<Result<_>>()?;
    if streams.is_empty() || arguments.zipf {
        streams.extend(Stream::zipf_pair());
    }

    let mut report = Report::default();
    sketches::study(&streams, 10_000, &mut report);
    if !arguments.sketches_only {
        methods::study(&[8, 12, 16], 10_000, &mut report);
        packing::study(20, &mut report);
        sizes::study(100, &mut report);
        overlap::study(1000, &mut report);
    }
    let page = arguments.page.as_deref();
    let directory = page.and_then(Path::parent).unwrap_or(Path::new("target/study"));
    let (data, plots) = (directory.join("data"), directory.join("plots"));
    report.write_tables(&data)?;
    report.draw_plots(&plots)?;
    if let Some(page) = page {
        report.fill_in(page).with_context(|| format!("could not fill in {}", page.display()))?;
    }
    println!(
        "Wrote {} and {}. {} of {} checks hold.",
        data.display(),
        plots.display(),
        report.checks - report.misses.len(),
        report.checks
    );
    ensure!(report.misses.is_empty(), "{}", report.misses.join("\n"));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_holds(study: impl FnOnce(&mut Report)) {
        let mut report = Report::default();
        study(&mut report);
        assert!(report.checks > 0);
        assert_eq!(report.misses, [""; 0]);
    }

    #[test]
    fn the_three_sketches_match_theory() {
        assert_holds(|report| sketches::study(&Stream::zipf_pair()[..1], 5000, report));
    }

    #[test]
    fn auto_is_unbiased_from_one_to_a_billion() {
        assert_holds(|report| methods::study(&[12], 1500, report));
    }

    #[test]
    fn the_compact_form_is_as_small_as_promised() {
        assert_holds(|report| sizes::study(4, report));
    }

    #[test]
    fn clipping_costs_only_in_large_unions() {
        assert_holds(|report| packing::study(1, report));
    }

    #[test]
    fn overlap_is_as_good_as_the_prototype() {
        assert_holds(|report| overlap::study(1000, report));
    }
}
