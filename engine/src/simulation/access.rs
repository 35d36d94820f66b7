//! Plain calls on an engine, for tests.

use std::rc::Rc;

use ferrokv_protocol::Result;
use ferrokv_protocol::batch::{self, Batch};
use ferrokv_protocol::control::{Errand, ErrandState, Handle, Target, Unread, decode};
use ferrokv_protocol::page::{self, Entry, Page};
use ferrokv_protocol::range::{Bounds, KeyRange, Order};
use ferrokv_protocol::report::Report;

use super::machine::Machine;
use super::model::Model;
use crate::disk::Folder;
use crate::errand::Running;
use crate::store::Engine;
use crate::table::Referral;

impl Engine {
    /// Commits a batch, and returns its version.
    pub fn write(&mut self, bucket: &str, batch: &Batch) -> Result<u64> {
        let steps = batch::packed(batch)?;
        Ok(self.write_inline(|engine| engine.apply(Target { view: None, bucket }, steps))?.version)
    }

    pub fn entry(&self, view: Option<Handle>, bucket: &str, key: &str) -> Result<Option<Entry>> {
        let target = Target { view, bucket };
        let reply = self.get(target, key, true)?;
        let page = match decode(&reply)? {
            (None, page) => page.to_vec(),
            (Some(block), referral) => match self.referral(block, referral) {
                Some(page) => page,
                None => self.get_many(target, &[key])?,
            },
        };
        let entry = page::answer(&page)?;
        Ok(entry
            .map(|entry| page::entry(key.into(), entry.value, entry.version, entry.expires_at_ms)))
    }

    fn referral(&self, block: Unread<'_>, referral: &[u8]) -> Option<Vec<u8>> {
        let file = self.folder.open(block.path).ok()?;
        let referral: Referral<'_> = decode(referral).unwrap().0;
        referral.answer(file.read_up_to(block.offset, block.length).ok()?)
    }

    /// The next page of a cursor.
    pub fn page(&mut self, cursor: Handle, limit: u32) -> Result<Vec<Entry>> {
        Page::from(self.next(cursor, limit)?).collect()
    }

    /// All entries of a range, read in pages of `limit`.
    pub fn entries(
        &mut self,
        target: Target<'_>,
        range: &KeyRange,
        order: Order,
        limit: u32,
    ) -> Result<Vec<Entry>> {
        let cursor = self.scan(target, &Bounds::of(range)?, order, None)?;
        let pages = std::iter::repeat_with(|| self.page(cursor, limit));
        let pages: Result<Vec<_>> =
            pages.take_while(|page| !page.as_ref().is_ok_and(Vec::is_empty)).collect();
        self.release(cursor);
        Ok(pages?.concat())
    }

    pub fn contents(&mut self) -> Result<Model> {
        let mut model = Model::default();
        for bucket in self.buckets()? {
            let entries = self.entries(
                Target { view: None, bucket: &bucket },
                &KeyRange::all(),
                Order::Ascending,
                1_000,
            )?;
            assert!(!entries.is_empty(), "the empty bucket {bucket:?} is listed");
            model.0.extend(
                entries
                    .into_iter()
                    .map(|entry| ((bucket.clone(), entry.key.clone()), entry.into())),
            );
        }
        Ok(model)
    }

    /// Lets some seconds pass with no write, in which the worker does all that it wants to.
    pub fn idle(&mut self) {
        for _ in 0..4 {
            self.tick();
            assert!((0..100_000).any(|_| !self.work_inline()), "background work never ends");
        }
    }
}

pub fn run_errand(errand: Errand, folders: &[Folder], machine: &Rc<Machine>) -> Result<Report> {
    let mut running = Running::start(errand, folders, machine.clone())?;
    loop {
        if let ErrandState::Done(report) = running.step()? {
            return Ok(report);
        }
    }
}
