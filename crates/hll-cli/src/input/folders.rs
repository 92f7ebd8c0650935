//! The files in a folder, and the columns that folders named `name=value` give them.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use percent_encoding::percent_decode;
use walkdir::{DirEntry, WalkDir};

/// What Hive, and every writer since, puts for NULL.
const NULL_MARKER: &str = "__HIVE_DEFAULT_PARTITION__";
/// Tables that keep such a log also keep the files of deleted rows.
const LOGS: [(&str, &str); 2] = [("_delta_log", "Delta Lake"), (".hoodie", "Hudi")];

/// The columns that a file's folders give it. `None` is NULL.
pub type Partition = Vec<(String, Option<String>)>;

/// The files at any depth, found as they are asked for. Putting them in order takes memory for each.
pub fn files_in(
    folder: &Path,
    in_order: bool,
) -> impl Iterator<Item = Result<(PathBuf, Partition)>> + Send {
    let walk = WalkDir::new(folder).follow_links(true);
    let walk = if in_order { walk.sort_by_file_name() } else { walk };
    let entries =
        walk.into_iter().filter_entry(|entry| entry.depth() == 0 || !is_hidden(entry.file_name()));
    let mut files = entries.filter_map(|entry| visit(entry).transpose());
    let first = files.next().unwrap_or_else(|| {
        let cause = "the folder has no file to read; names that start with . or _ are passed over";
        Err(anyhow!("{}: {cause}", folder.display()))
    });
    std::iter::once(first).chain(files)
}

/// Writers mark their own files so, as in `_SUCCESS`. But `_id=7` is a column.
fn is_hidden(name: &OsStr) -> bool {
    let name = name.as_encoded_bytes();
    name.starts_with(b".") || name.starts_with(b"_") && !name.contains(&b'=')
}

fn visit(entry: walkdir::Result<DirEntry>) -> Result<Option<(PathBuf, Partition)>> {
    // Its message has the path and the cause, which a chain of errors would repeat.
    let entry = entry.map_err(|error| anyhow!("{error}"))?;
    let path = entry.path();
    if entry.file_type().is_file() {
        let partition = partition_of(path).with_context(|| path.display().to_string())?;
        return Ok(Some((entry.into_path(), partition)));
    }
    for (log, format) in LOGS {
        ensure!(
            !path.join(log).exists(),
            "{}: it is a {format} table, whose files may hold deleted rows; export it as plain Parquet",
            path.display()
        );
    }
    Ok(None)
}

/// The columns that the folders in a file's path give it.
pub fn partition_of(file: &Path) -> Result<Partition> {
    let decode = |part: &[u8]| {
        let text = percent_decode(part).decode_utf8().ok().filter(|text| !text.contains('\0'));
        text.map(String::from).context("a folder's name is not valid text, once it is unescaped")
    };
    let mut partition = Partition::new();
    for folder in file.parent().into_iter().flatten().map(OsStr::as_encoded_bytes) {
        let Some(equals @ 1..) = folder.iter().position(|&byte| byte == b'=') else { continue };
        let (name, value) = (decode(&folder[..equals])?, decode(&folder[equals + 1..])?);
        let is_new = partition.iter().all(|(earlier, _)| *earlier != name);
        ensure!(is_new, "two of its folders give the column {name:?}");
        partition.push((name, (value != NULL_MARKER).then_some(value)));
    }
    Ok(partition)
}
