//! The order of a memtable's keys: a B+ tree of two levels.
//!
//! A node keeps what all its keys share, and the next eight bytes of each as a number. So a search
//! compares numbers that lie side by side, and seldom has to fetch a key from the arena.

use super::arena::{Arena, Slot};
use crate::key::{compare, shared_length};

const LEAF_SIZE: usize = 128;

#[derive(Default)]
struct Node {
    shared: Vec<u8>,
    heads: Vec<u64>,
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

#[inline]
fn head(key: &[u8], skip: usize) -> u64 {
    let rest = key.get(skip..).unwrap_or_default();
    match rest.first_chunk() {
        Some(word) => u64::from_be_bytes(*word),
        None => rest
            .iter()
            .zip((0..8).rev())
            .fold(0, |head, (&byte, place)| head | u64::from(byte) << (8 * place)),
    }
}

impl Node {
    #[inline]
    fn search(&self, arena: &Arena, key: &[u8]) -> Result<usize, usize> {
        let shared = shared_length(key, &self.shared);
        if shared < self.shared.len() {
            return Err(if key.get(shared) < self.shared.get(shared) {
                0
            } else {
                self.slots.len()
            });
        }
        let head = head(key, shared);
        let from = self.heads.partition_point(|&other| other < head);
        if self.heads.get(from) != Some(&head) {
            return Err(from);
        }
        let ties = self.heads[from..].partition_point(|&other| other == head);
        let found = self.slots[from..from + ties]
            .binary_search_by(|&slot| compare(arena.get(slot).key, key));
        found.map(|rank| from + rank).map_err(|rank| from + rank)
    }

    fn insert(&mut self, arena: &Arena, rank: usize, slot: Slot) {
        let key = arena.get(slot).key;
        self.slots.insert(rank, slot);
        self.heads.insert(rank, head(key, self.shared.len()));
        if self.slots.len() == 1 || shared_length(key, &self.shared) < self.shared.len() {
            self.refresh(arena);
        }
    }

    /// Finds again what the keys share.
    fn refresh(&mut self, arena: &Arena) {
        let (Some(&first), Some(&last)) = (self.slots.first(), self.slots.last()) else { return };
        let first = arena.get(first).key;
        let shared = shared_length(first, arena.get(last).key);
        if self.shared != first[..shared] {
            self.shared = first[..shared].to_vec();
            for (its_head, &slot) in self.heads.iter_mut().zip(&self.slots) {
                *its_head = head(arena.get(slot).key, shared);
            }
        }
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
        let mut right = Node {
            shared: node.shared.clone(),
            heads: Vec::with_capacity(LEAF_SIZE),
            slots: Vec::with_capacity(LEAF_SIZE),
        };
        right.heads.extend(node.heads.drain(middle..));
        right.slots.extend(node.slots.drain(middle..));
        node.refresh(arena);
        right.refresh(arena);
        self.root.insert(arena, at.leaf, right.slots[0]);
        self.leaves.insert(at.leaf + 1, right);
    }

    /// Takes the slot after `at`, and moves past it.
    #[inline]
    pub fn step_up(&self, at: &mut Position) -> Option<Slot> {
        loop {
            if let Some(&slot) = self.leaves.get(at.leaf)?.slots.get(at.rank) {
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
