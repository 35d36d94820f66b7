//! A component's `files`, which it sees as one read-only folder at `/`.
//!
//! Patterns pick single files, so these are copied into a temporary folder, as Spin does.

use std::fs::{self, File};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use ferrokv_protocol::Result;
use glob::{MatchOptions, Pattern};

use super::copies::Copies;
use super::unhonoured;
use crate::base::printable;
use crate::options::file::field::Field;
use crate::runner::private::PrivatePaths;
use crate::runner::settings::Folder;

const WILDCARDS: [char; 3] = ['*', '?', '['];

/// The folder for the component that `table` describes, if it has `files`.
pub(super) fn gather(
    table: &Field<'_>,
    app: &Path,
    private: &PrivatePaths,
) -> Result<Option<Folder>> {
    let Some(files) = table.member("files") else { return Ok(None) };
    let entries: Vec<_> =
        files.items().into_iter().map(|it| Entry::read(it, app)).collect::<Result<_>>()?;
    let exclusions = table.member("exclude_files").map(|it| it.items()).unwrap_or_default();
    match entries.as_slice() {
        [] => return Ok(None),
        [only] if exclusions.is_empty() && only.is_whole_root(app) => {
            let source = app.join(&only.source);
            only.check(&source, private)?;
            return Ok(Some(Folder { host: Arc::new(source), guest: "/".into() }));
        }
        _ => {}
    }

    let copies = Copies::new().map_err(|error| {
        files.refuse(format_args!("cannot make a folder for the files: {error}"))
    })?;
    let exclusions = exclusions.iter().map(|it| pattern(it, it.text()?)).collect::<Result<_>>()?;
    let copier = Copier { app, to: copies.as_ref(), exclusions, private };
    for entry in &entries {
        copier.copy(entry, Path::new(""), &mut Vec::new())?;
    }
    Ok(Some(Folder { host: Arc::new(copies), guest: "/".into() }))
}

/// A file or folder of the app, and where the component finds it.
struct Entry<'a> {
    field: Field<'a>,
    /// From the manifest's folder.
    source: PathBuf,
    /// It is relative, and never leads upwards.
    destination: PathBuf,
    /// Which of the files below `source` it takes. With none, all.
    pattern: Option<Pattern>,
}

impl<'a> Entry<'a> {
    fn read(field: Field<'a>, app: &Path) -> Result<Self> {
        let (source, destination, pattern) = match field.text() {
            Ok(text) if text.contains(WILDCARDS) && !app.join(text).exists() => {
                let is_literal =
                    |part: &Component<'_>| !part.as_os_str().to_string_lossy().contains(WILDCARDS);
                let start: PathBuf = Path::new(text).components().take_while(is_literal).collect();
                (start.clone(), start, Some(pattern(&field, text)?))
            }
            Ok(text) => (text.into(), text.into(), None),
            Err(_) => {
                unhonoured::warn_of_others(&field, &["destination", "source"])?;
                let missing = || field.expected("patterns, or have `source` and `destination`");
                let needed = |key| field.member(key).ok_or_else(missing)?.text().map(PathBuf::from);
                (needed("source")?, needed("destination")?, None)
            }
        };
        if source.is_absolute() {
            return Err(field.expected("paths from the manifest's folder; `--dir` gives any other"));
        }
        if destination.components().any(|part| part == Component::ParentDir) {
            let cause =
                format!("{} would lie outside the component's folder", printable(&destination));
            return Err(field.refuse(cause));
        }
        Ok(Self { field, source: plain(&source), destination: plain(&destination), pattern })
    }

    fn is_whole_root(&self, app: &Path) -> bool {
        let is_root = self.destination.as_os_str().is_empty();
        is_root && self.pattern.is_none() && app.join(&self.source).is_dir()
    }

    fn check(&self, path: &Path, private: &PrivatePaths) -> Result<()> {
        private.check(path).map_err(|error| {
            self.field
                .refuse(format_args!("{error}; move that, or leave it out with `exclude_files`"))
        })
    }

    /// Whether it takes the file at `source`.
    fn takes(&self, source: &Path) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        self.pattern.as_ref().is_none_or(|pattern| pattern.matches_path_with(source, options))
    }

    /// Whether it may take a file below the folder at `source`.
    fn reaches_into(&self, source: &Path) -> bool {
        self.pattern.as_ref().map(Pattern::as_str).is_none_or(|pattern| {
            pattern.contains("**") || source.components().count() < pattern.split('/').count()
        })
    }
}

/// Without a `/` at its start, or any `.`.
fn plain(path: &Path) -> PathBuf {
    path.components()
        .filter(|part| !matches!(part, Component::RootDir | Component::CurDir))
        .collect()
}

fn pattern(field: &Field<'_>, text: &str) -> Result<Pattern> {
    Pattern::new(&plain(text.as_ref()).to_string_lossy()).map_err(|error| field.refuse(error))
}

struct Copier<'a> {
    app: &'a Path,
    to: &'a Path,
    exclusions: Vec<Pattern>,
    private: &'a PrivatePaths,
}

impl Copier<'_> {
    /// Copies what `entry` takes at the path `below` its source. `above` has the real paths of the
    /// folders on the way there, since links can lead in a circle.
    fn copy(&self, entry: &Entry<'_>, below: &Path, above: &mut Vec<PathBuf>) -> Result<()> {
        let source = plain(&entry.source.join(below));
        let from = self.app.join(&source);
        let to = self.to.join(plain(&entry.destination.join(below)));
        let failed =
            |error| entry.field.refuse(format_args!("cannot copy {}: {error}", printable(&from)));
        let is_pattern = entry.pattern.is_some();
        if self.exclusions.iter().any(|it| it.matches_path(&source))
            || (is_pattern && !from.exists())
        {
            return Ok(());
        }
        if !is_pattern {
            entry.check(&from, self.private)?;
        }
        let real = from.canonicalize().map_err(failed)?;
        if real.is_file() && entry.takes(&source) {
            entry.check(&from, self.private)?;
            return copy_file(&real, &to).map_err(failed);
        }
        let is_copies = self.to.canonicalize().is_ok_and(|copies| copies == real);
        if !real.is_dir() || !entry.reaches_into(&source) || is_copies || above.contains(&real) {
            return Ok(());
        }
        let listing = real.read_dir().map_err(failed)?;
        above.push(real);
        for inner in listing {
            self.copy(entry, &below.join(inner.map_err(failed)?.file_name()), above)?;
        }
        above.pop();
        Ok(())
    }
}

/// Not `fs::copy`, whose read-only copy a second entry for the same file could not replace.
fn copy_file(from: &Path, to: &Path) -> io::Result<()> {
    to.parent().map_or(Ok(()), fs::create_dir_all)?;
    io::copy(&mut File::open(from)?, &mut File::create(to)?).map(drop)
}
