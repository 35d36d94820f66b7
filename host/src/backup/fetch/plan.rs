//! Chooses a history and a base for a restore, and downloads what it needs into the new store.

use std::fs::File;
use std::io::{self, Write};

use ferrokv_protocol::control::admin::Until;
use ferrokv_protocol::control::shipping::DataFile;
use ferrokv_protocol::report::{self, Progress};
use ferrokv_protocol::{Error, ErrorCode, Result};

use super::batches::{self, in_batches};
use super::survey::{Survey, survey_all};
use crate::backup::entry::{KeptBase, Point};
use crate::backup::history::{name_of, parts};
use crate::base::{date, sync};
use crate::options::Restore;
use crate::runtime::Directory;

pub(crate) struct Plan {
    survey: Survey,
    /// The bases that lead to the wanted point, the nearest last.
    bases: Vec<KeptBase>,
    until: Until,
    /// What the operator should know of the choice.
    pub(crate) notes: Vec<String>,
}

/// Readies the target for the base of a manifest, and gives the files that it needs. It is given
/// what messages call that base, its manifest, and that of the newest base.
type Begin<'a> = &'a mut dyn FnMut(&str, &[u8], &[u8]) -> Result<Vec<DataFile>>;

impl Plan {
    pub(crate) fn new(restore: &Restore) -> Result<Self> {
        let mut surveys = survey_all(&restore.backup)?;
        let is_named = |survey: &Survey| {
            restore.history.as_ref().is_none_or(|id| *id == name_of(survey.history.id))
        };
        let named = surveys.iter().enumerate().filter(|(_, survey)| is_named(survey));
        let mut choices = named.map(|(place, survey)| Ok((place, choose(survey, restore.until)?)));
        let first: Result<_> = choices.next().ok_or_else(|| {
            ErrorCode::InvalidArgument.because(format!(
                "{0} has no history of that name; `ferrokv backups {0}` lists them",
                restore.backup
            ))
        })?;
        // Damage to the latest history is no reason to take an older one unasked.
        let chosen = match first {
            Err(error) if error.code() == ErrorCode::InvalidArgument => {
                choices.find(Result::is_ok).unwrap_or(Err(error))
            }
            first => first,
        };
        let (place, (bases, until)) = chosen.map_err(|error| {
            let address = &restore.backup;
            error.code().because(format!(
                "{error}\n  `ferrokv backups {address}` lists what can be restored."
            ))
        })?;
        let survey = surveys.remove(place);
        let mut notes: Vec<_> = survey.damage.iter().map(ToString::to_string).collect();
        if restore.history.is_none() {
            notes.extend(tell_of(&survey, &surveys));
        }
        Ok(Self { survey, bases, until, notes })
    }

    /// Puts a base and the segments that follow it into `target`, and says how far to replay them.
    pub(crate) fn download(
        &mut self,
        target: &Directory,
        begin: Begin<'_>,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Until> {
        let newest = self.survey.kept.last().map_or(0, |base| base.index);
        let newest_manifest = self.survey.history.base(newest)?.manifest;
        let mut first_damage = None;
        for base in self.bases.iter().rev() {
            let history = &self.survey.history;
            let fetched = history.base(base.index).and_then(|body| {
                let name = format!("the backup in {}", history.describe(base.index));
                let files = begin(&name, &body.manifest, &newest_manifest)?;
                self.download_files(&files, target, progress)
            });
            match fetched {
                Ok(()) => return self.download_commits(base, target, progress),
                Err(error) if error.code() == ErrorCode::Corrupt => {
                    self.notes
                        .push(format!("{error}, so the restore started from an earlier base"));
                    first_damage.get_or_insert(error);
                }
                Err(error) => return Err(error),
            }
        }
        Err(first_damage.unwrap_or_else(|| self.survey.history.missing(newest)))
    }

    fn download_files(
        &self,
        files: &[DataFile],
        target: &Directory,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<()> {
        let total = files.iter().fold(0, |total: u64, file| total.saturating_add(file.size));
        let wanted = files.iter().flat_map(|file| parts(file).map(move |part| (file, part)));
        let (mut open, mut done): (Option<File>, _) = (None, 0);
        for ((file, part), contents) in in_batches(wanted, |it| self.survey.history.part(&it.1)) {
            let contents = contents?;
            let mut write = || {
                let mut copy = open.take().map_or_else(|| target.update_file(&file.path), Ok)?;
                copy.write_all(&contents)?;
                if part.offset + part.length == file.size {
                    return sync::all(&copy);
                }
                open = Some(copy);
                Ok(())
            };
            write().map_err(|error| unwritable(target, &file.path, &error))?;
            done += part.length;
            progress(report::progress(done, total));
        }
        Ok(())
    }

    fn download_commits(
        &self,
        base: &KeptBase,
        target: &Directory,
        progress: &mut dyn FnMut(Progress),
    ) -> Result<Until> {
        let (history, until, last) = (&self.survey.history, self.until, self.survey.last_index);
        let (mut reach, mut previous) = (base.point.version, None);
        let mut entries = batches::entries(history, base.from..=last);
        while until.version.is_none_or(|version| reach < version)
            && let Some((index, entry)) = entries.next()
        {
            let entry = entry.and_then(|entry| {
                let follows =
                    previous.replace(entry.header.id).is_none_or(|it| it == entry.header.previous);
                let leaps = entry.header.base == index && entry.header.reach.version > reach;
                if follows && !leaps { Ok(entry) } else { Err(history.out_of_line(index)) }
            });
            let entry = entry.map_err(|error| match error.code() {
                ErrorCode::Corrupt => error.code().because(format!(
                    "{error}\n  `--until {reach}` restores the commits before it."
                )),
                _ => error,
            })?;
            progress(report::progress(index - base.from, last - base.from));
            if entry.header.reach.version <= reach {
                continue;
            }
            // The engine has the commits in tables, and those synced, before this is a store.
            let path = format!("log/{index:06}-{:016x}.log", entry.header.id);
            let written = target.update_file(&path).and_then(|mut it| it.write_all(&entry.body));
            written.map_err(|error| unwritable(target, &path, &error))?;
            reach = entry.header.reach.version;
            if until.time_ms.is_some_and(|time_ms| entry.header.reach.time_ms > time_ms) {
                break;
            }
        }
        Ok(Until { version: until.version.or(Some(reach)), ..until })
    }
}

/// The bases from which `until` can be reached, and `until` with the version that bounds it.
fn choose(survey: &Survey, mut until: Until) -> Result<(Vec<KeptBase>, Until)> {
    let refuse = |cause: String| Err(ErrorCode::InvalidArgument.because(cause));
    let is_early_enough = |base: &&KeptBase| {
        until.version.is_none_or(|version| base.point.version <= version)
            && until.time_ms.is_none_or(|time_ms| base.point.time_ms <= time_ms)
    };
    let mut count = survey.kept.iter().take_while(is_early_enough).count();
    while until.time_ms.is_some() && ends_after_clock_went_back(&survey.kept[..count]) {
        count -= 1;
    }
    let (early, late) = survey.kept.split_at(count);
    let Some(nearest) = early.last() else {
        return match late.first() {
            Some(oldest) => {
                refuse(format!("the backup goes back only to {}", describe(oldest.point)))
            }
            None => Err(survey
                .damage
                .first()
                .cloned()
                .unwrap_or(survey.history.damaged(survey.last_index))),
        };
    };
    if let Some(next) = late.iter().find(|base| base.follows_gap()) {
        let end = Point { time_ms: next.before.time_ms.max(nearest.point.time_ms), ..next.before };
        if until.version.is_some_and(|version| version > end.version)
            || until.time_ms.is_some_and(|time_ms| time_ms > end.time_ms)
        {
            return refuse(format!(
                "the backup has no point between {} and {}, since those commits came in one base",
                describe(end),
                describe(next.point)
            ));
        }
        until.version.get_or_insert(end.version);
    }
    // Beyond damage there may be more, and the download names it.
    if until.version.is_some_and(|version| version > survey.reach.version) {
        return match survey.damage.first() {
            Some(damage) => Err(damage.clone()),
            None => refuse(format!("the backup ends at {}", describe(survey.reach))),
        };
    }
    let since_gap = early.iter().rposition(KeptBase::follows_gap).unwrap_or(0);
    Ok((early[since_gap..].to_vec(), until))
}

/// Whether the last of `bases` is dated before something that it holds. Its date then says nothing
/// of its commits, which may be later than the wanted time.
fn ends_after_clock_went_back(bases: &[KeptBase]) -> bool {
    let Some(KeptBase { point: last, .. }) = bases.last() else { return false };
    let mut known = bases.iter().flat_map(|base| [base.before, base.point]);
    known.any(|point| point.version <= last.version && point.time_ms > last.time_ms)
}

fn describe(point: Point) -> String {
    format!("version {} ({})", point.version, date(point.time_ms))
}

fn tell_of(chosen: &Survey, others: &[Survey]) -> Option<String> {
    let name =
        |it: &Survey| format!("{}, which ends at {}", name_of(it.history.id), describe(it.reach));
    let next = others.first()?;
    Some(format!(
        "the address has {} histories, and this is {}. The latest of the others is {}. \
         `ferrokv backups` lists them, and `--history` chooses one.",
        others.len() + 1,
        name(chosen),
        name(next)
    ))
}

fn unwritable(target: &Directory, path: &str, error: &io::Error) -> Error {
    let is_full = error.kind() == io::ErrorKind::StorageFull;
    let code = if is_full { ErrorCode::StorageFull } else { ErrorCode::Io };
    code.because(format!("cannot write to {}/{path}: {error}", target.name))
}
