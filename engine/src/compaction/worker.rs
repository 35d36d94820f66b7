//! Carries out orders, one bounded step each.

use std::rc::Rc;

use ferrokv_protocol::packing::Reader;
use ferrokv_protocol::range::Order::Ascending;
use ferrokv_protocol::settings::CachePolicy;
use ferrokv_protocol::{ErrorCode, Pattern, Result};

use super::output::Output;
use super::retire::publish;
use super::{Destination, Failure, Lane, Order, Outcome, Report, Selection, Writing};
use crate::disk::{Folder, Platform};
use crate::key::{self, is_below};
use crate::log::LogFolder;
use crate::merge::{Merge, Source};
use crate::table::{Files, RunCursor, TableMeta, out_of_order};

const OPEN_FILES: usize = 8;

pub struct Worker {
    folder: Folder,
    log: LogFolder,
    platform: Rc<dyn Platform>,
    flush: Option<Job<Vec<Vec<Pattern>>>>,
    merge: Option<Job<Merging>>,
}

struct Job<T> {
    files: Files,
    outputs: Vec<Output>,
    task: T,
}

struct Merging {
    partition: crate::ids::PartitionId,
    selection: Selection,
    /// The keys below this are done.
    position: Vec<u8>,
    step: usize,
}

impl Worker {
    pub fn new(folder: Folder, log: LogFolder, platform: Rc<dyn Platform>) -> Self {
        Self { folder, log, platform, flush: None, merge: None }
    }

    pub fn carry_out(&mut self, order: Order, payload: &[u8]) -> Report {
        match order {
            Order::Publish { name, obsolete } => {
                let outcome = Outcome { bytes_written: payload.len() as u64, ..Outcome::default() };
                let published = publish(&self.folder, &self.log, &name, payload, &obsolete);
                Some((Lane::Publish, published.map(|()| outcome).map_err(Failure::from)))
            }
            Order::StartFlush(job) => {
                let (claims, destinations) = job.destinations.into_iter().unzip();
                self.flush = Some(self.start(job.writing, destinations, 0, claims));
                None
            }
            Order::Flush => step(&mut self.flush, Lane::Flush, |job| job.flush(payload)),
            Order::StartMerge(job) => {
                let task = Merging {
                    partition: job.destination.partition,
                    selection: job.selection,
                    position: Vec::new(),
                    step: job.step,
                };
                self.merge =
                    Some(self.start(job.writing, vec![job.destination], job.readahead, task));
                None
            }
            Order::Merge => step(&mut self.merge, Lane::Merge, Job::merge),
        }
    }

    fn start<T>(
        &self,
        writing: Writing,
        destinations: Vec<Destination>,
        readahead: u64,
        task: T,
    ) -> Job<T> {
        let keyring = writing.keyring.clone();
        let files = Files::new(
            self.folder.clone(),
            keyring,
            OPEN_FILES,
            readahead / 4,
            readahead,
            CachePolicy::Clock,
        );
        let writing = Rc::new(writing);
        let output = |destination| {
            Output::new(self.folder.clone(), self.platform.clone(), writing.clone(), destination)
        };
        Job { files, outputs: destinations.into_iter().map(output).collect(), task }
    }
}

/// Takes one step, and ends the job if that gives an outcome or fails.
fn step<T>(
    slot: &mut Option<Job<T>>,
    lane: Lane,
    step: impl FnOnce(&mut Job<T>) -> Result<Option<Outcome>>,
) -> Report {
    let Some(job) = slot else {
        return Some((lane, Err(ErrorCode::Other.because("the worker has no such job").into())));
    };
    let ended = step(job).transpose()?.and_then(|mut outcome| {
        outcome.outputs = job.outputs.iter_mut().map(Output::finish).collect::<Result<_>>()?;
        outcome.bytes_written = job.outputs.iter().map(|output| output.bytes_written).sum();
        Ok(outcome)
    });
    let ended = ended.map_err(|error| Failure { error, unreadable: job.files.unreadable() });
    if let (Some(job), Err(_)) = (slot.take(), &ended) {
        job.outputs.into_iter().for_each(Output::discard);
    }
    Some((lane, ended))
}

impl Job<Vec<Vec<Pattern>>> {
    fn flush(&mut self, entries: &[u8]) -> Result<Option<Outcome>> {
        let mut reader = Reader(entries);
        while let Some((key, versions)) = reader.bytes().zip(reader.bytes()) {
            let claims = |patterns: &Vec<Pattern>| {
                patterns.iter().any(|pattern| pattern.matches(key::split(key).0))
            };
            let output = &mut self.outputs[self.task.iter().position(claims).unwrap_or(0)];
            if output.is_full() {
                output.finish_files()?;
            }
            output.add_packed(key, versions, &self.files)?;
        }
        Ok(entries.is_empty().then(Outcome::default))
    }
}

impl Job<Merging> {
    fn merge(&mut self) -> Result<Option<Outcome>> {
        let (Merging { partition, selection, position, step }, output) =
            (&mut self.task, &mut self.outputs[0]);
        let mut sources = Vec::new();
        for (_, tables) in &selection.inputs {
            let mut cursor = RunCursor::new(&self.files, *partition, tables, Ascending);
            cursor.seek(position)?;
            sources.push(Source::Run(cursor));
        }
        let mut merge = Merge::new(sources, Ascending);
        let mut handled = 0;
        while let Some(key) = merge.key().filter(|key| is_below(key, &selection.limit)) {
            // Only a table that is out of order could keep a merge from getting on.
            if (output.is_full() && !output.precedes(key))
                || (handled >= *step && !is_below(position, key))
            {
                return Err(out_of_order());
            }
            if output.is_full() {
                match stranded_bytes(&merge, selection) {
                    None => return Ok(Some(stopped_at(key, &merge))),
                    Some(rest) if output.has_room_for(rest) => {}
                    Some(_) => output.finish_files()?,
                }
            }
            if handled >= *step {
                *position = key.to_vec();
                return Ok(None);
            }
            match lone_table(&merge, selection).filter(|(_, table)| output.can_adopt(table)) {
                Some((holder, table)) => {
                    output.adopt(table.clone())?;
                    merge.shift(|number, source| match source {
                        Source::Run(cursor) if number == holder => cursor.skip_table(),
                        _ => Ok(()),
                    })?;
                }
                None => {
                    handled += match merge.sole_holder() {
                        Some(Source::Run(run)) => {
                            output.add_packed(key, run.versions().0, &self.files)?
                        }
                        _ => {
                            let versions =
                                merge.holders().flat_map(|(_, source)| source.versions());
                            output.add(key, versions, &self.files)?
                        }
                    };
                    merge.advance()?;
                }
            }
        }
        Ok(Some(stopped_at(&selection.limit, &merge)))
    }
}

/// The table that starts at the current key, if no other input has a key within it.
#[inline]
fn lone_table<'a>(merge: &Merge<'a>, selection: &Selection) -> Option<(usize, &'a TableMeta)> {
    let (holder, Source::Run(cursor)) = merge.holders().next()? else { return None };
    let (table, 0) = cursor.place()? else { return None };
    let alone = cursor.key()? == table.first
        && merge.runner_up().is_none_or(|next| is_below(&table.last, next))
        && is_below(&table.last, &selection.limit);
    (alone && !selection.rewrite).then_some((holder, table))
}

/// What is left of the target's current table, if the merge is in the middle of it and no later
/// job would come back to it. Its consumed part would then take up room for good.
fn stranded_bytes(merge: &Merge<'_>, selection: &Selection) -> Option<u64> {
    let (Source::Run(target), upper) = merge.sources().split_last()? else { return None };
    let ((table, offset), key) = target.place().zip(target.key())?;
    let is_revisited = upper.iter().filter_map(Source::key).any(|key| !is_below(&table.last, key))
        || (selection.rewrite
            && selection.inputs.last().is_some_and(|(_, tables)| tables.len() > 1));
    (!is_revisited && (key != table.first || table.consumed > 0))
        .then(|| table.size.saturating_sub(offset))
}

fn stopped_at(end: &[u8], merge: &Merge<'_>) -> Outcome {
    let stop = |source: &Source<'_>| {
        let Source::Run(cursor) = source else { return None };
        let (table, offset) = cursor.place()?;
        Some((table.file, cursor.key()?.to_vec(), offset))
    };
    Outcome {
        end: end.to_vec(),
        stops: merge.sources().iter().filter_map(stop).collect(),
        ..Outcome::default()
    }
}
