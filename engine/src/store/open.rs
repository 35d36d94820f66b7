//! Creates a store, or recovers one. Recovery can be cut short at any point and run again.

use std::collections::BTreeSet;
use std::rc::Rc;

use ferrokv_protocol::control::Opening;
use ferrokv_protocol::settings::{DEFAULT_PARTITION, PartitionSettings};
use ferrokv_protocol::{ErrorCode, Result};

use super::Engine;
use super::budget::Budget;
use super::data::Data;
use super::group::is_full;
use super::guard::{Guard, ManifestState};
use super::quota::Quotas;
use crate::compaction::{self, Disposal, Lane, Obsolete};
use crate::crypto::Keyring;
use crate::disk::{Folder, Lock, Platform};
use crate::ids::{FileId, PartitionId, Seq};
use crate::layout;
use crate::log::{self, Commit, Log, LogFolder, Replay};
use crate::manifest::{Envelope, Manifest, Tree};
use crate::memtable::Memtable;
use crate::table::Files;
use crate::time::Clock;

/// More versions than a power cut can take, which the log's bound on unsynced bytes sees to.
const VERSIONS_AT_RISK: u64 = 1 << 20;

/// A locked directory with its manifest, from which an engine starts.
pub struct Foundation {
    pub folder: Folder,
    pub log: LogFolder,
    pub platform: Rc<dyn Platform>,
    /// Missing in a store that is opened for reading only.
    pub lock: Option<Lock>,
    pub manifest: Manifest,
    pub manifest_name: &'static str,
    pub keyring: Keyring,
}

impl Manifest {
    /// The manifest of a new store.
    pub fn empty(platform: &dyn Platform) -> Self {
        let default =
            PartitionSettings { name: DEFAULT_PARTITION.into(), ..PartitionSettings::default() };
        let trees = vec![Tree::new(PartitionId(0), &default)];
        Self {
            store: platform.random(),
            lineage: platform.random(),
            next_number: 1,
            sealed: true,
            trees,
            ..Self::default()
        }
    }
}

impl Engine {
    /// Opens the store in `folder`, whose log lies in `log_dir` if that is given.
    pub fn open(
        folder: Folder,
        log_dir: Option<Folder>,
        platform: Rc<dyn Platform>,
        opening: &Opening,
    ) -> Result<Self> {
        // Nothing is left in a directory that turns out to be somebody else's, not even a lock.
        let is_there = || holds_store(&folder, log_dir.as_ref(), opening);
        let lock = if opening.settings.read_only {
            None
        } else {
            if folder.find(layout::LOCK)?.is_none() {
                is_there()?;
            }
            Some(folder.lock(folder.update(layout::LOCK)?)?)
        };
        let (manifest, keyring) = if is_there()? {
            Envelope::read(&folder, layout::MANIFEST)?.open(
                opening.key.as_ref(),
                &folder,
                layout::MANIFEST,
            )?
        } else {
            let keyring =
                Keyring::generate(opening.key.as_ref(), opening.settings.cipher, &*platform)?;
            let manifest = Manifest::empty(&*platform);
            folder.replace(layout::MANIFEST, &Envelope::seal(&manifest, &keyring, &*platform)?)?;
            (manifest, keyring)
        };
        let foundation = Foundation {
            log: log::locate(&folder, log_dir.as_ref(), manifest.store)?,
            folder,
            platform,
            lock,
            manifest,
            manifest_name: layout::MANIFEST,
            keyring,
        };
        let (mut engine, _) = Self::recover(foundation, opening, Seq::MAX)?;
        if !opening.settings.read_only {
            // A store that is only ever read needs room for deletes too, if it can be had.
            drop(engine.hold_spares());
        }
        Ok(engine)
    }

    /// Starts an engine with the commits up to `until`, and returns it with the last of those and the
    /// last that was read.
    pub fn recover(
        foundation: Foundation,
        opening: &Opening,
        until: Seq,
    ) -> Result<(Self, [Seq; 2])> {
        let Foundation { folder, log, manifest, keyring, .. } = &foundation;
        let (old, live): (Vec<_>, Vec<_>) = log
            .segments(0)?
            .into_iter()
            .partition(|segment| segment.number < manifest.first_segment);
        let replay =
            || Replay::new(log, keyring, manifest, &live).map(|replay| replay.until(until));
        let strays = strays(folder, manifest)?;
        // A log too long for memory is flushed as it is read, so it is checked beforehand: a
        // damaged store must be left as it is.
        if !opening.settings.read_only
            && total_size(log, &live)? > 2 * Budget::new(&opening.settings).memtable
        {
            let mut rehearsal = replay()?;
            while rehearsal.next_frame()?.is_some() {}
        }
        let replay = replay()?;
        let sealed_at = manifest.sealed.then_some(manifest.durable.max(manifest.flushed));

        let mut engine = Self::assemble(foundation, opening)?;
        let numbers = &mut engine.data.manifest.next_number;
        *numbers =
            live.last().map_or(*numbers, |segment| segment.number.saturating_add(1).max(*numbers));
        let known = engine.replay(replay, until)?;
        let last = engine.data.last;
        engine.data.clock =
            Clock::resume(engine.platform.clone(), engine.data.manifest.clock, opening.boot, last);
        let is_clean = sealed_at == Some(last);
        if opening.settings.read_only {
            engine.settle_for_reading(is_clean)?;
            return Ok((engine, [last, known]));
        }
        let mut leftovers: Vec<_> = strays
            .into_iter()
            .map(|path| Obsolete { disposal: Disposal::Remove(path), size: 0 })
            .collect();
        leftovers.extend(old.into_iter().map(|segment| engine.obsolete_segment(segment, 0)));
        engine.prepare_directories()?;
        let retired = compaction::retire(&engine.folder, engine.log.folder(), &leftovers);
        if is_full(&retired) {
            engine.schedule.obsolete.extend(leftovers);
        } else {
            retired?;
        }
        if !is_clean {
            engine.confirm_tail()?;
        }
        engine.arrange_partitions()?;
        Ok((engine, [last, known]))
    }

    fn assemble(foundation: Foundation, opening: &Opening) -> Result<Self> {
        let Foundation { folder, log, platform, lock, manifest, manifest_name, keyring } =
            foundation;
        let guard = Guard::new(folder.clone(), lock, manifest_name, manifest.first_segment)?;
        let (settings, budget) = (opening.settings.clone(), Budget::new(&opening.settings));
        let files = Files::new(
            folder.clone(),
            keyring.clone(),
            settings.open_files as usize,
            budget.cache,
            budget.readahead,
            settings.cache_policy,
        );
        // Until the log is read, no commit is known to be younger than the clock.
        let clock = Clock::resume(platform.clone(), manifest.clock, opening.boot, Seq::MAX);
        clock.distrust();
        let (log, last) = (
            Log::resume(log, manifest.store, &settings, Vec::new(), manifest.durable, Vec::new()),
            manifest.flushed,
        );
        let (sealed, gaps, lookups) = Default::default();
        let active = Memtable::sized(budget.memtable);
        let (group, leases, room, schedule, watched, counts) = Default::default();
        let mut engine = Self {
            quotas: Quotas::new(&settings.quotas),
            data: Data { active, sealed, manifest, files, clock, gaps, last, lookups },
            visible: last,
            spoilt: Seq::ZERO,
            untouched: true,
            warnings: Vec::new(),
            locations: opening.locations.clone(),
            guard,
            folder,
            platform,
            settings,
            budget,
            keyring,
            manifest_name,
            log,
            group,
            leases,
            room,
            schedule,
            watched,
            counts,
        };
        engine.measure_trees();
        Ok(engine)
    }

    /// Returns the last commit in the log.
    fn replay(&mut self, mut replay: Replay, until: Seq) -> Result<Seq> {
        let mut tail: Vec<Commit> = Vec::new();
        while let Some(commits) = replay.next_frame()? {
            for commit in commits.into_iter().take_while(|commit| commit.seq <= until) {
                if self.data.active.size() >= self.budget.memtable && !self.settings.read_only {
                    self.make_way(replay.segments.last().map_or(0, |segment| segment.id.number))?;
                }
                self.data.active.apply(commit.seq, &commit.changes, &|_, _| false)?;
                (self.data.last, self.visible) = (commit.seq, commit.seq);
                tail.push(commit);
            }
            tail.drain(..tail.partition_point(|commit| commit.seq <= replay.durable));
        }
        tail.retain(|commit| commit.seq > replay.durable);
        let durable = replay.durable.min(self.data.last);
        self.log = Log::resume(
            self.log.folder().clone(),
            self.data.manifest.store,
            &self.settings,
            replay.segments,
            durable,
            tail,
        );
        self.retire_segments();
        Ok(replay.last)
    }

    /// Seals a memtable that replay has filled, and first flushes the one before it.
    fn make_way(&mut self, segment: u64) -> Result<()> {
        if !self.schedule.is_failing(Lane::Flush) {
            let job = self.plan_flush();
            self.schedule.set_job(Lane::Flush, job);
            while self.step_inline() {}
        }
        match self.schedule.failure() {
            // On a full disk the store opens all the same, beyond its budget.
            Some(error) if error.code() == ErrorCode::StorageFull => {}
            Some(error) => return Err(error.clone()),
            None => self.seal(segment),
        }
        Ok(())
    }

    pub(super) fn missing_directories(&self) -> Result<Vec<String>> {
        let present = self.folder.list(layout::ROOT)?;
        let partitions = self.data.manifest.trees.iter().map(|tree| layout::partition(tree.id));
        let log = (!self.log.folder().is_apart()).then(|| layout::LOG.to_owned());
        Ok(partitions.chain(log).filter(|name| !present.contains(name)).collect())
    }

    pub(super) fn prepare_directories(&self) -> Result<()> {
        let missing = self.missing_directories()?;
        // The manifest just read may be only in the kernel's cache, and all that follows rests on it.
        self.folder.sync_directory(layout::ROOT)?;
        if !missing.is_empty() {
            missing.iter().try_for_each(|name| self.folder.ensure_directory(name))?;
            self.folder.sync_directory(layout::ROOT)?;
        }
        let log = self.log.folder();
        log.tie_to(&self.folder, self.data.manifest.store, &self.locations)?;
        if self.settings.archive_log {
            // On a full disk it is made when the first segment is ready for it.
            let created = compaction::prepare_archive(log);
            if !is_full(&created) {
                created?;
            }
        }
        Ok(())
    }

    /// After an unclean stop, the end of the log may be only in the kernel's cache, where a sync
    /// that failed earlier would leave it for good. So it is written again, to a new segment.
    fn confirm_tail(&mut self) -> Result<()> {
        // An empty commit, far enough ahead that no version seen before a power cut comes again.
        let leap = self.data.last.plus(VERSIONS_AT_RISK);
        self.append(Commit { seq: leap, changes: Vec::new() })?;
        let confirmed = self.group_inline(true);
        if !is_full(&confirmed) {
            return confirmed;
        }
        // With no room even for that, syncing the old segments is the next best.
        self.spoilt = leap;
        self.log.confirm_in_place(self.visible).map(drop)
    }

    /// Ends the recovery of a store that is opened for reading only.
    fn settle_for_reading(&mut self, is_clean: bool) -> Result<()> {
        if !is_clean {
            // What is shown should outlast a power cut. A read-only file system may refuse the sync.
            drop(self.log.sync_all_segments());
        }
        self.log.confirm(self.visible);
        // The host's locks keep writers out, but for the first release's where `LOCK` is missing.
        match self.guard.manifest_state()? {
            ManifestState::Ours => Ok(()),
            ManifestState::Missing | ManifestState::Replaced => Err(ErrorCode::Unavailable
                .because(format!(
                    "another process wrote to the store in {} while it was being read",
                    self.folder.describe(layout::ROOT)
                ))),
        }
    }
}

fn total_size(log: &LogFolder, segments: &[FileId]) -> Result<u64> {
    segments.iter().map(|&segment| log.root().open(&log.path(segment))?.size()).sum()
}

/// Whether `folder` holds a store. If not, it and `log_dir` must be fit for a new one.
fn holds_store(folder: &Folder, log_dir: Option<&Folder>, opening: &Opening) -> Result<bool> {
    let names = folder.list(layout::ROOT)?;
    let has = |wanted: &str| names.iter().any(|name| name == wanted);
    let root = folder.describe(layout::ROOT);
    let is_foreign = |name: &&String| {
        !layout::is_incidental(name) && name.strip_suffix(layout::DRAFT) != Some(layout::MANIFEST)
    };
    let refusal = match names.iter().find(is_foreign) {
        _ if has(layout::MANIFEST) => return Ok(true),
        _ if has(layout::BACKUP) || has(layout::BACKUP_LOCK) => {
            format!("{root} holds a backup, not a store; `ferrokv restore` makes a store of it")
        }
        _ if has(layout::UNFINISHED) => {
            format!("{root} holds a restore or a repair that did not finish; run it again")
        }
        _ if names.iter().any(|name| layout::parse_partition(name).is_some()) => {
            let manifest = folder.describe(layout::MANIFEST);
            return Err(ErrorCode::Corrupt.because(format!(
                "{manifest} is missing, though other files of the store remain"
            )));
        }
        Some(name) => format!("{root} is not empty and holds no store: it has {name:?} in it"),
        None if opening.settings.create && !opening.settings.read_only => {
            return log_dir.map_or(Ok(()), log::check_unclaimed).map(|()| false);
        }
        None => format!("there is no store in {root}"),
    };
    Err(ErrorCode::InvalidArgument.because(refusal))
}

/// The tables and value files in `folder` that `manifest` does not name.
pub fn strays(folder: &Folder, manifest: &Manifest) -> Result<Vec<String>> {
    let live: BTreeSet<_> = manifest.files().map(|file| file.id).collect();
    let mut strays = Vec::new();
    for partition in
        folder.list(layout::ROOT)?.iter().filter(|name| layout::parse_partition(name).is_some())
    {
        for name in folder.list(partition)? {
            let whole = name.strip_suffix(layout::DRAFT);
            let id = [layout::TABLE, layout::VALUES]
                .iter()
                .find_map(|extension| FileId::parse(whole.unwrap_or(&name), extension));
            if id.is_some_and(|id| whole.is_some() || !live.contains(&id)) {
                strays.push(format!("{partition}/{name}"));
            }
        }
    }
    Ok(strays)
}
