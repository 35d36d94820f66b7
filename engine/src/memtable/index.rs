//! The order of a memtable's keys: a B+ tree of two levels.

use super::arena::{Arena, Slot};
use crate::base::abbreviated_keys::AbbreviatedKeys;
use crate::base::key::compare;

const LEAF_SIZE: usize = 128;
/// How many records a walk fetches from memory at once.
const WARMED: usize = 16;

#[derive(Default)]
struct Node {
    abbreviated: AbbreviatedKeys,
    slots: Vec<Slot>,
}

#[derive(Default)]
pub struct Index {
    /// The first key of every leaf but the first.
    root: Node,
    leaves: Vec<Node>,
}

/// Where a key is, or would go.
#[derive(Clone, Copy, Debug, Default)]
pub struct Position {
    leaf: usize,
    rank: usize,
}

impl Node {
    #[inline]
    fn search(&self, arena: &Arena, key: &[u8]) -> Result<usize, usize> {
        let ties = self.abbreviated.ties(key);
        let found =
            self.slots[ties.clone()].binary_search_by(|&slot| compare(arena.get(slot).key, key));
        found.map(|rank| ties.start + rank).map_err(|rank| ties.start + rank)
    }

    fn insert(&mut self, arena: &Arena, rank: usize, slot: Slot) {
        self.slots.insert(rank, slot);
        if self.abbreviated.insert(rank, arena.get(slot).key) {
            self.refresh(arena);
        }
    }

    fn refresh(&mut self, arena: &Arena) {
        self.abbreviated.refresh(self.slots.len(), |rank| arena.get(self.slots[rank]).key);
    }
}

impl Index {
    /// Bytes of memory.
    pub fn size(&self) -> usize {
        self.leaves.len() * LEAF_SIZE * (size_of::<u64>() + size_of::<Slot>())
    }

    /// Where `key` is or would go, and its slot if it is there.
    #[inline]
    pub fn find(&self, arena: &Arena, key: &[u8]) -> (Position, Option<Slot>) {
        let leaf = self.root.search(arena, key).map_or_else(|rank| rank, |rank| rank + 1);
        let Some(node) = self.leaves.get(leaf) else { return Default::default() };
        match node.search(arena, key) {
            Ok(rank) => (Position { leaf, rank }, Some(node.slots[rank])),
            Err(rank) => (Position { leaf, rank }, None),
        }
    }

    pub fn replace(&mut self, at: Position, slot: Slot) {
        self.leaves[at.leaf].slots[at.rank] = slot;
    }

    pub fn insert(&mut self, arena: &Arena, at: Position, slot: Slot) {
        if self.leaves.is_empty() {
            self.leaves.push(Node::default());
        }
        let is_last = at.leaf + 1 == self.leaves.len();
        let node = &mut self.leaves[at.leaf];
        node.insert(arena, at.rank, slot);
        if node.slots.len() < LEAF_SIZE {
            return;
        }
        // Keys that come in order leave full leaves behind.
        let middle = if is_last && at.rank == LEAF_SIZE - 1 { at.rank } else { LEAF_SIZE / 2 };
        let abbreviated = node.abbreviated.split_off(middle, LEAF_SIZE);
        let mut right = Node { abbreviated, slots: Vec::with_capacity(LEAF_SIZE) };
        right.slots.extend(node.slots.drain(middle..));
        node.refresh(arena);
        right.refresh(arena);
        self.root.insert(arena, at.leaf, right.slots[0]);
        self.leaves.insert(at.leaf + 1, right);
    }

    /// Takes the slot after `at`, and moves past it.
    #[inline]
    pub fn step_up(&self, arena: &Arena, at: &mut Position) -> Option<Slot> {
        loop {
            if let Some(slots @ &[slot, ..]) = self.leaves.get(at.leaf)?.slots.get(at.rank..) {
                if at.rank.is_multiple_of(WARMED) {
                    arena.warm(&slots[..slots.len().min(WARMED)]);
                }
                at.rank += 1;
                return Some(slot);
            }
            *at = Position { leaf: at.leaf + 1, rank: 0 };
        }
    }

    /// Takes the slot before `at`, and moves past it.
    pub fn step_down(&self, at: &mut Position) -> Option<Slot> {
        if at.rank == 0 {
            at.leaf = at.leaf.checked_sub(1)?;
            at.rank = self.leaves[at.leaf].slots.len();
        }
        at.rank -= 1;
        Some(self.leaves[at.leaf].slots[at.rank])
    }
}
