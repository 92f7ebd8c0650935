//! What each subcommand does.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use hll_arrow::SortedGroups;
use hll_core::estimate::Overlap;
use hll_core::{Packing, Precision, Sketch};

use crate::arguments::{Arguments, Command, Values};
use crate::input::Inputs;
use crate::notices::Notices;
use crate::output::{HeldBack, Output};
use crate::synopses::{self, Choice};
use crate::values::{self, Plan};
use crate::{binary, help};

/// One run of the command.
pub struct Run<'a> {
    pub arguments: &'a Arguments,
    pub notices: &'a Notices,
    /// What the fuzz targets put in place of standard input.
    pub standard_input: Option<&'a [u8]>,
    /// How many bytes of text a thread takes at a time.
    pub block_len: usize,
}

impl<'a> Run<'a> {
    /// Writes the results, but only once all the input has been read without error.
    pub fn write_to(&self, destination: &mut dyn Write) -> Result<()> {
        let &Arguments { ref command, precision, json, .. } = self.arguments;
        self.arguments.check()?;
        let mut output = Output::new(json, &mut *destination);
        match command {
            Command::Count { values, grouping, files } => {
                let plan = Plan::new(values, &grouping.group_by, self.blank(None))?;
                for_each(self.build(files, &plan)?, |key, sketches| output.counts(key, sketches))?;
            }
            Command::Build { values, grouping, bits, files } => {
                let plan = Plan::new(values, &grouping.group_by, self.blank(*bits))?;
                let groups = self.build(files, &plan.for_merging())?;
                for_each(groups, |key, sketches| output.synopses(key, sketches, None))?;
            }
            Command::Merge { bits, keyed, picked, group_by, no_keys, forget_type, files } => {
                let keys = (*no_keys || !group_by.is_empty()).then_some(&group_by[..]);
                let choice = Choice {
                    columns: &picked.column,
                    keys,
                    is_keyed: *keyed || !group_by.is_empty(),
                    forgets_type: *forget_type,
                };
                let inputs = self.inputs(files);
                let mut groups = synopses::merge(inputs.contents(), &inputs, &choice, precision)?;
                drop(inputs);
                synopses::check_storable(&mut groups, *bits)?;
                for_each(groups, |key, sketches| output.synopses(key, sketches, *bits))?;
            }
            Command::Inspect { picked, files } => {
                let held = self.inspect(files, &Choice::of_columns(&picked.column))?;
                drop(output);
                return held.release(destination);
            }
            Command::Compare { values, first, second } => {
                ensure!(
                    first.as_os_str() != "-" || first != second,
                    "standard input can be only one of the two"
                );
                let (first, second) = self.read_pair([first, second], values)?;
                let overlap = Overlap::of(&first, &second)
                    .map_err(|error| anyhow!(synopses::explain(error)))?;
                output.comparison(&first, &second, &overlap)?;
            }
            Command::Completions { shell } => output.bytes(&help::completions(*shell))?,
            Command::Manual { directory } => help::write_manual(directory)?,
        }
        output.finish()
    }

    fn inputs(&self, files: &[PathBuf]) -> Inputs<'a> {
        let mut inputs = Inputs::new(files, &self.arguments.reading, self.notices);
        (inputs.standard_input, inputs.block_len) = (self.standard_input, self.block_len);
        inputs
    }

    fn blank(&self, bits: Option<Packing>) -> Sketch {
        let precision = self.arguments.precision.unwrap_or(Precision::DEFAULT);
        Sketch::new(precision, bits.unwrap_or(Packing::DEFAULT))
    }

    fn build(&self, files: &[PathBuf], plan: &Plan) -> Result<SortedGroups> {
        let inputs = self.inputs(files);
        let Some(width) = plan.values.binary else {
            return values::build(inputs.contents(), &inputs, plan);
        };
        let sketch = binary::build(&inputs, width, plan.values, plan.blank.clone())?;
        Ok(SortedGroups::default().or_single(vec![sketch]))
    }

    /// Describes each synopsis as it is read, so the lines have to wait until all are.
    fn inspect(&self, files: &[PathBuf], choice: &Choice) -> Result<HeldBack> {
        let mut held = HeldBack::default();
        let mut output = Output::new(self.arguments.json, &mut held);
        let mut inputs = self.inputs(files);
        inputs.is_in_order = true;
        for content in inputs.contents() {
            synopses::describe(
                content?,
                choice,
                inputs.reading,
                self.arguments.precision,
                &mut output,
            )?;
        }
        output.finish()?;
        Ok(held)
    }

    /// The two sets that `compare` is given, each as a file of values or of synopses.
    fn read_pair(&self, files: [&Path; 2], values: &Values) -> Result<(Sketch, Sketch)> {
        let plan = Plan::new(values, &[], self.blank(None))?;
        ensure!(plan.width() == 1, "compare takes one --column, and one --capture");
        let inputs = files.map(|file| self.inputs(&[file.into()]));
        let [first, second] = if values.binary.is_some() {
            [self.build(&[files[0].into()], &plan)?, self.build(&[files[1].into()], &plan)?]
        } else {
            // A folder's first file speaks for the others.
            let open = |side: usize| {
                let mut contents = inputs[side].contents();
                let mut first = contents.next().expect("there is a file, or an error")?;
                let choice = synopses::choice_in(&mut first, &values.column)?;
                anyhow::Ok((choice, std::iter::once(Ok(first)).chain(contents)))
            };
            let (first, second) = (open(0)?, open(1)?);
            let plan =
                if first.0.is_some() || second.0.is_some() { plan.for_merging() } else { plan };
            let read = |(choice, contents): (Option<Choice>, _), inputs| match choice {
                Some(choice) => {
                    synopses::merge(contents, inputs, &choice, self.arguments.precision)
                }
                None => values::build(contents, inputs, &plan),
            };
            [read(first, &inputs[0])?, read(second, &inputs[1])?]
        };
        Ok((only_sketch(first, files[0])?, only_sketch(second, files[1])?))
    }
}

fn for_each(
    mut groups: SortedGroups,
    mut write: impl FnMut(&[u8], &[Sketch]) -> Result<()>,
) -> Result<()> {
    while let Some((key, sketches)) = groups.next_group() {
        write(key, &sketches)?;
    }
    Ok(())
}

fn only_sketch(mut groups: SortedGroups, file: &Path) -> Result<Sketch> {
    match groups.next_group() {
        Some((_, mut sketches)) if sketches.len() == 1 => Ok(sketches.remove(0)),
        _ => bail!("{}: its rows have several synopses; choose one with --column", file.display()),
    }
}
