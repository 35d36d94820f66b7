//! A bucket that is used as a queue, in each of the ways that programs do that.

use ferrokv_protocol::batch::{self, Batch};
use ferrokv_protocol::control::writer::{Handle, Target};
use ferrokv_protocol::range::{Bounds, Order};

use super::driver::Driver;

const BUCKET: &str = "queue";

#[derive(Clone, Copy, Debug)]
pub struct Queue {
    pub order: Order,
    pub style: Style,
    /// The keys at its head that are never taken.
    pub stuck: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Plain,
    Transaction,
    /// It writes before it scans.
    WritingTransaction,
}

impl Queue {
    pub fn of_every_shape() -> Vec<Self> {
        let mut queues = Vec::new();
        for order in [Order::Ascending, Order::Descending] {
            for style in [Style::Plain, Style::Transaction, Style::WritingTransaction] {
                queues.extend([0, 2].map(|stuck| Self { order, style, stuck }));
            }
        }
        queues
    }

    /// The key of the item at `place` from the head.
    pub fn key(&self, place: usize) -> String {
        format!("{:08}", if self.order == Order::Descending { 99_999_999 - place } else { place })
    }

    pub fn push(&self, engine: &mut Driver, places: impl Iterator<Item = usize>) {
        let mut batch = Batch::new();
        places.for_each(|place| _ = batch.set(&self.key(place), "item"));
        engine.write(BUCKET, &batch).unwrap();
    }

    pub fn remove(&self, engine: &mut Driver, places: impl Iterator<Item = usize>) {
        let mut batch = Batch::new();
        places.for_each(|place| _ = batch.delete(&self.key(place)));
        engine.write(BUCKET, &batch).unwrap();
    }

    /// The first key that is not stuck, as `view` sees it.
    pub fn head(&self, engine: &mut Driver, view: Option<Handle>) -> Option<String> {
        let target = Target { view, bucket: BUCKET };
        let cursor = engine.scan(target, &Bounds::default(), self.order, None).unwrap();
        let page = engine.page(cursor, self.stuck as u32 + 1).unwrap();
        engine.release(cursor);
        page.into_iter().nth(self.stuck).map(|entry| entry.key)
    }

    /// Takes the head, and returns its key.
    pub fn pop(&self, engine: &mut Driver) -> Option<String> {
        let view = (self.style != Style::Plain).then(|| engine.begin(None));
        let write = |engine: &mut Driver, bucket, batch: &mut Batch| {
            let steps = batch::packed(batch).unwrap();
            engine.run_write(|engine| engine.apply(Target { view, bucket }, steps)).unwrap();
        };
        if self.style == Style::WritingTransaction {
            write(engine, "other", Batch::new().set("taken", 1));
        }
        let head = self.head(engine, view);
        if let Some(head) = &head {
            write(engine, BUCKET, Batch::new().delete(head));
        }
        if let Some(transaction) = view {
            // With another commit in between, what the transaction has read must be checked.
            engine.write("other", Batch::new().set("busy", 1)).unwrap();
            engine.run_write(|engine| engine.commit(transaction)).unwrap();
        }
        head
    }
}
