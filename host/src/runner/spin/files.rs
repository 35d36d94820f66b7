//! A component's `files`, which it sees as one read-only folder at `/`.
//!
//! Patterns pick single files, so these are copied into a temporary folder, as Spin does.

use std::fs;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use ferrokv_protocol::Result;
use glob::Pattern;

use super::unhonoured;
use crate::base::{printable, resolve};
use crate::options::file::field::Field;
use crate::runner::private::PrivatePaths;
use crate::runner::settings::Folder;

/// Links can lead in a circle.
const DEEPEST: usize = 32;

/// The folder for the component that `table` describes, if it has `files`.
pub(super) fn gather(
    table: &Field<'_>,
    app: &Path,
    private: &PrivatePaths,
) -> Result<Option<Folder>> {
    let Some(files) = table.member("files") else { return Ok(None) };
    let entries = files.items();
    let exclusions = table.member("exclude_files").map(|it| it.items()).unwrap_or_default();
    match entries.as_slice() {
        [] => return Ok(None),
        [entry] if exclusions.is_empty() && entry.text().is_err() => {
            let Placement { source, destination } = Placement::read(entry)?;
            let source = app.join(source);
            if destination.as_os_str().is_empty() && source.is_dir() {
                private.check(&source).map_err(|error| entry.refuse(error))?;
                return Ok(Some(Folder { host: Arc::new(source), guest: "/".into() }));
            }
        }
        _ => {}
    }

    let copies = tempfile::Builder::new().prefix("ferrokv-files-").tempdir();
    let copies = copies.map_err(|error| {
        files.refuse(format_args!("cannot make a folder for the files: {error}"))
    })?;
    let pattern = |it: &Field<'_>| Pattern::new(it.text()?).map_err(|error| it.refuse(error));
    let copier = Copier {
        app,
        to: copies.path(),
        exclusions: exclusions.iter().map(pattern).collect::<Result<_>>()?,
        private,
    };
    for entry in &entries {
        copier.copy_entry(entry)?;
    }
    Ok(Some(Folder { host: Arc::new(copies), guest: "/".into() }))
}

/// A file or folder of the app, and where the component finds it.
struct Placement {
    source: PathBuf,
    /// It is relative, and never leads upwards.
    destination: PathBuf,
}

impl Placement {
    fn read(entry: &Field<'_>) -> Result<Self> {
        unhonoured::warn_of_others(entry, &["destination", "source"])?;
        let needed = |key| {
            entry
                .member(key)
                .ok_or_else(|| entry.expected("patterns, or have `source` and `destination`"))
        };
        Self::new(
            entry,
            needed("source")?.text()?.as_ref(),
            needed("destination")?.text()?.as_ref(),
        )
    }

    fn new(entry: &Field<'_>, source: &Path, destination: &Path) -> Result<Self> {
        let mut below = PathBuf::new();
        for part in destination.components() {
            match part {
                Component::Normal(name) => below.push(name),
                Component::RootDir | Component::CurDir => {}
                Component::ParentDir | Component::Prefix(_) => {
                    let destination = printable(destination);
                    let cause = format!("{destination} would lie outside the component's folder");
                    return Err(entry.refuse(cause));
                }
            }
        }
        Ok(Self { source: source.into(), destination: below })
    }
}

struct Copier<'a> {
    app: &'a Path,
    to: &'a Path,
    exclusions: Vec<Pattern>,
    private: &'a PrivatePaths,
}

impl Copier<'_> {
    fn copy_entry(&self, entry: &Field<'_>) -> Result<()> {
        let Ok(text) = entry.text() else { return self.copy(entry, &Placement::read(entry)?, 0) };
        let path = Path::new(text);
        if path.is_absolute() {
            return Err(entry.expected("paths below the manifest's folder"));
        }
        let whole = Placement::new(entry, path, path)?;
        if !text.contains(['*', '?', '[']) || self.app.join(path).exists() {
            return self.copy(entry, &whole, 0);
        }
        let app =
            Path::new(".").join(self.app).canonicalize().map_err(|error| entry.refuse(error))?;
        let pattern = Path::new(&Pattern::escape(&app.to_string_lossy())).join(&whole.destination);
        for found in glob::glob(&pattern.to_string_lossy()).map_err(|error| entry.refuse(error))? {
            let found = found.map_err(|error| entry.refuse(error))?;
            if let (true, Ok(path)) = (found.is_file(), found.strip_prefix(&app)) {
                self.copy(entry, &Placement::new(entry, path, path)?, 0)?;
            }
        }
        Ok(())
    }

    fn copy(&self, entry: &Field<'_>, placement: &Placement, depth: usize) -> Result<()> {
        let plain: PathBuf =
            placement.source.components().filter(|it| *it != Component::CurDir).collect();
        if self.exclusions.iter().any(|pattern| pattern.matches_path(&plain)) {
            return Ok(());
        }
        let from = self.app.join(&placement.source);
        let to = self.to.join(&placement.destination);
        let failed =
            |error| entry.refuse(format_args!("cannot copy {}: {error}", printable(&from)));
        self.private.check(&from).map_err(|error| entry.refuse(error))?;
        let kind = from.metadata().map_err(failed)?;
        if kind.is_file() {
            fs::create_dir_all(to.parent().unwrap_or(self.to)).map_err(failed)?;
            // Not `fs::copy`, whose read-only copy a second entry for the same file could not replace.
            let mut copy = fs::File::create(&to).map_err(failed)?;
            return fs::File::open(&from)
                .and_then(|mut it| std::io::copy(&mut it, &mut copy))
                .map(drop)
                .map_err(failed);
        }
        if !kind.is_dir() || depth == DEEPEST || self.to.starts_with(resolve(&from)) {
            let cause =
                format!("{} is not a file, or a folder that can be copied", printable(&from));
            return Err(entry.refuse(cause));
        }
        fs::create_dir_all(&to).map_err(failed)?;
        for inner in from.read_dir().map_err(failed)? {
            let name = inner.map_err(failed)?.file_name();
            let source = placement.source.join(&name);
            let destination = placement.destination.join(&name);
            self.copy(entry, &Placement { source, destination }, depth + 1)?;
        }
        Ok(())
    }
}
