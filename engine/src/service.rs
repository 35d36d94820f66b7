//! Answers the requests of the `control` interface.

use std::rc::Rc;

use ferrokv_protocol::batch::Steps;
use ferrokv_protocol::control::{Opening, Request, decode, encode};
use ferrokv_protocol::settings::Derivation;
use ferrokv_protocol::{ErrorCode, Result};

use crate::compaction::Worker;
use crate::disk::{Folder, Platform};
use crate::errand::Running;
use crate::layout;
use crate::log::LogFolder;
use crate::manifest::Envelope;
use crate::store::Engine;
use crate::table::Referral;

/// One instance of the engine. It serves a store, or works for one that does, or runs an errand.
pub struct Service {
    /// The first holds the store. Under our own host, a second holds its log.
    folders: Vec<Folder>,
    platform: Rc<dyn Platform>,
    engine: Option<Engine>,
    worker: Option<Worker>,
    errand: Option<Running>,
}

impl Service {
    pub fn new(folders: Vec<Folder>, platform: Rc<dyn Platform>) -> Self {
        Self { folders, platform, engine: None, worker: None, errand: None }
    }

    fn folder(&self) -> Result<Folder> {
        let folder = self.folders.first().cloned();
        folder.ok_or_else(|| {
            ErrorCode::Unavailable.because("the host has preopened no directory for the store")
        })
    }

    /// The engine, which opens with the defaults if no host has opened it.
    #[inline]
    pub(crate) fn engine(&mut self) -> Result<&mut Engine> {
        if self.engine.is_none() {
            self.open(None, &Opening::default())?;
        }
        self.engine.as_mut().ok_or_else(|| ErrorCode::Unavailable.because("the store is closed"))
    }

    fn open(&mut self, log_dir: Option<Folder>, opening: &Opening) -> Result<()> {
        self.engine = Some(Engine::open(self.folder()?, log_dir, self.platform.clone(), opening)?);
        Ok(())
    }

    pub fn call(&mut self, request: &[u8]) -> Result<Vec<u8>> {
        let (request, payload) = decode(request)?;
        match request {
            Request::Get(target, key, may_refer) => self.engine()?.get(target, key, may_refer),
            Request::Referral => {
                let (referral, block): (Referral<'_>, _) = decode(payload)?;
                Ok(referral.answer(block.to_vec()).unwrap_or_default())
            }
            Request::GetMany(target, keys) => self.engine()?.get_many(target, &keys),
            Request::Contains(target, key) => encode(&self.engine()?.contains(target, key)?),
            Request::Scan(target, bounds, order, max_age) => {
                encode(&self.engine()?.scan(target, &bounds, order, max_age)?)
            }
            Request::Next(cursor, limit) => self.engine()?.next(cursor, limit),
            Request::Buckets => encode(&self.engine()?.buckets()?),
            Request::Apply(target) => encode(&self.engine()?.apply(target, Steps(payload))),
            Request::Begin(max_age) => encode(&self.engine()?.begin(max_age)),
            Request::Snapshot(max_age) => encode(&self.engine()?.snapshot(max_age)),
            Request::Commit(transaction) => encode(&self.engine()?.commit(transaction)),
            Request::Release(handle) => {
                self.engine().map(|engine| engine.release(handle)).map(nothing)
            }
            Request::Watch(bucket, start) => encode(&self.engine()?.watch(bucket, start)),
            Request::StartGroup { sync } => encode(&self.engine()?.start_group(sync)?),
            Request::FinishGroup(failure) => encode(&self.engine()?.finish_group(failure)?),
            Request::AwaitsManifest => encode(&self.engine()?.awaits_manifest()),
            Request::Instruct { tick } => self.instruct(tick, payload),
            Request::Work => self.work(payload),
            Request::WorkInline => encode(&self.engine()?.work_inline()),
            Request::StartChore(chore) => self.engine()?.start_chore(chore).map(nothing),
            Request::ChoreProgress => encode(&self.engine()?.chore_progress()?),
            Request::Derivation => encode(&derivation(&self.folder()?)?),
            Request::Open(opening) => {
                self.open(self.folders.get(1).cloned(), &opening).map(nothing)
            }
            Request::Close => {
                self.engine.take().map_or(Ok(()), |mut engine| engine.close()).map(nothing)
            }
            Request::Stats => encode(&self.engine()?.stats()?),
            Request::Rekey(key) => self.engine()?.rekey(&key).map(nothing),
            Request::Pin => {
                let (handle, listing) = self.engine()?.pin();
                encode(&(handle, encode(&listing)?))
            }
            Request::StartErrand(errand) => {
                self.errand = Some(Running::start(*errand, &self.folders, self.platform.clone())?);
                Ok(Vec::new())
            }
            Request::StepErrand => {
                let errand = self
                    .errand
                    .as_mut()
                    .ok_or_else(|| ErrorCode::Other.because("no errand was started"))?;
                encode(&errand.step()?)
            }
        }
    }

    fn instruct(&mut self, tick: bool, report: &[u8]) -> Result<Vec<u8>> {
        let engine = self.engine()?;
        if !report.is_empty() {
            engine.report(decode(report)?.0);
        }
        if tick {
            engine.tick();
        }
        let Some((order, payload)) = engine.instruct() else { return Ok(Vec::new()) };
        Ok([encode(&order)?, payload].concat())
    }

    fn work(&mut self, order: &[u8]) -> Result<Vec<u8>> {
        let (folder, (order, payload)) = (self.folder()?, decode(order)?);
        let log = LogFolder::of(&folder, self.folders.get(1));
        let worker =
            self.worker.get_or_insert_with(|| Worker::new(folder, log, self.platform.clone()));
        encode(&worker.carry_out(order, payload))
    }
}

fn nothing((): ()) -> Vec<u8> {
    Vec::new()
}

/// How the key of the store or backup in `folder` comes from its password. Damage is left for the
/// open to report.
fn derivation(folder: &Folder) -> Result<Option<Derivation>> {
    let names = folder.list(layout::ROOT)?;
    let Some(name) = [layout::MANIFEST, layout::BACKUP]
        .into_iter()
        .find(|wanted| names.iter().any(|name| name == wanted))
    else {
        return Ok(None);
    };
    let [first, second] = Envelope::read_copies(folder, name)?;
    Ok(first.or(second).ok().and_then(|envelope| envelope.key?.derivation()))
}
