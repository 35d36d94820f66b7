//! A disk that keeps no more of its promises than a real one must.

use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;

use fastrand::Rng;

use super::inode::Inode;
use crate::disk::{Disk, File, Folder};

/// What can befall one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The machine stops before it: this call and all later ones fail.
    Stop,
    /// It fails. A write gets halfway first, and a sync loses what it should have saved.
    Fail,
    /// It takes effect, and then reports a failure.
    FailAfter,
    /// A read or a write handles only half of its bytes.
    Shorten,
    /// It fails for lack of room.
    Full,
}

#[derive(Clone)]
enum Node {
    Directory,
    File(Rc<RefCell<Inode>>),
}

/// A change to directories that is not yet synced: a name that goes, and one that comes.
#[derive(Clone)]
struct Change {
    removed: Option<String>,
    added: Option<(String, Node)>,
}

#[derive(Default)]
struct State {
    names: BTreeMap<String, Node>,
    durable_names: BTreeMap<String, Node>,
    changes: Vec<Change>,
    calls: u64,
    fault: Option<(u64, Fault)>,
    stopped: bool,
    capacity: Option<usize>,
    locked: Rc<()>,
}

#[derive(Clone, Default)]
pub struct SimDisk(Rc<RefCell<State>>);

fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or(".", |(parent, _)| parent)
}

impl Change {
    fn apply(self, names: &mut BTreeMap<String, Node>) {
        self.removed.map(|path| names.remove(&path));
        names.extend(self.added);
    }

    fn touches(&self, directory: &str) -> bool {
        self.removed
            .iter()
            .chain(self.added.iter().map(|(path, _)| path))
            .any(|path| parent(path) == directory)
    }
}

impl SimDisk {
    pub fn folder(&self) -> Folder {
        Folder(Rc::new(self.clone()))
    }

    /// Lets `fault` befall the call that has `skipped` others before it, from now.
    pub fn inject(&self, skipped: u64, fault: Fault) {
        let mut state = self.0.borrow_mut();
        state.fault = Some((state.calls + skipped, fault));
    }

    /// Whether the injected fault is still to come.
    pub fn is_armed(&self) -> bool {
        self.0.borrow().fault.is_some()
    }

    pub fn is_stopped(&self) -> bool {
        self.0.borrow().stopped
    }

    pub fn set_capacity(&self, capacity: Option<usize>) {
        self.0.borrow_mut().capacity = capacity;
    }

    /// The path and contents of each file.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        let contents = |(path, node): (&String, &Node)| match node {
            Node::File(inode) => Some((path.clone(), inode.borrow().cached.clone())),
            Node::Directory => None,
        };
        self.0.borrow().names.iter().filter_map(contents).collect()
    }

    pub fn used(&self) -> usize {
        let size = |node: &Node| {
            if let Node::File(inode) = node { inode.borrow().cached.len() } else { 0 }
        };
        self.0.borrow().names.values().map(size).sum()
    }

    /// Replaces a file behind the engine's back.
    pub fn overwrite(&self, path: &str, bytes: &[u8]) {
        let mut state = self.0.borrow_mut();
        let node = Node::File(Rc::new(RefCell::new(Inode::durable(bytes))));
        state.names.insert(path.into(), node.clone());
        state.durable_names.insert(path.into(), node);
    }

    /// The disk as the next process finds it when only this one has died.
    pub fn after_kill(&self) -> Self {
        let state = self.0.borrow();
        let mut copies = BTreeMap::new();
        let mut copy = |(path, node): (&String, &Node)| match node {
            Node::File(inode) => {
                let copy = copies
                    .entry(Rc::as_ptr(inode))
                    .or_insert_with(|| Rc::new(RefCell::clone(inode)));
                (path.clone(), Node::File(copy.clone()))
            }
            Node::Directory => (path.clone(), Node::Directory),
        };
        let names = state.names.iter().map(&mut copy).collect();
        let durable_names = state.durable_names.iter().map(&mut copy).collect();
        let changes = state.changes.iter().map(|Change { removed, added }| Change {
            removed: removed.clone(),
            added: added.as_ref().map(|(path, node)| copy((path, node))),
        });
        let changes = changes.collect();
        Self(Rc::new(RefCell::new(State {
            names,
            durable_names,
            changes,
            capacity: state.capacity,
            ..State::default()
        })))
    }

    /// The disk as the next boot finds it. With `whole_sectors`, garbling spares no byte of a sector.
    pub fn after_power_cut(&self, random: &mut Rng, whole_sectors: bool) -> Self {
        let state = self.0.borrow();
        // Losing everything and losing next to nothing each find faults that an even chance does not.
        let luck = *random.choice(&[0.0, 0.5, 0.5, 0.9]).unwrap_or(&0.5);
        let mut survivors = state.durable_names.clone();
        for change in state.changes.iter().filter(|_| f64::from(random.u8(..100)) < 100.0 * luck) {
            change.clone().apply(&mut survivors);
        }
        let mut names = BTreeMap::new();
        for (path, node) in survivors
            .iter()
            .filter(|(path, _)| parent(path) == "." || survivors.contains_key(parent(path)))
        {
            let node = match node {
                Node::File(inode) => Node::File(Rc::new(RefCell::new(
                    inode.borrow().after_power_cut(random, luck, whole_sectors),
                ))),
                Node::Directory => Node::Directory,
            };
            names.insert(path.clone(), node);
        }
        Self(Rc::new(RefCell::new(State {
            durable_names: names.clone(),
            names,
            capacity: state.capacity,
            ..State::default()
        })))
    }

    /// Counts a call, and lets `make` carry it out under the fault that befalls it, if any.
    fn call<T>(&self, make: impl FnOnce(Option<Fault>) -> io::Result<T>) -> io::Result<T> {
        let mut state = self.0.borrow_mut();
        let calls = state.calls;
        let fault = state.fault.take_if(|(at, _)| *at == calls).map(|(_, fault)| fault);
        state.calls += 1;
        state.stopped |= fault == Some(Fault::Stop);
        if state.stopped {
            return Err(io::Error::other("the machine has stopped"));
        }
        drop(state);
        match fault {
            Some(Fault::FailAfter) => make(None).and(Err(failure())),
            _ => make(fault),
        }
    }

    /// A call that either happens or does not.
    fn atomic<T>(&self, make: impl FnOnce(&mut State) -> io::Result<T>) -> io::Result<T> {
        self.call(|fault| match fault {
            Some(Fault::Fail | Fault::Full) => Err(failure()),
            _ => make(&mut self.0.borrow_mut()),
        })
    }
}

fn failure() -> io::Error {
    io::Error::other("injected failure")
}

impl State {
    fn change(&mut self, removed: Option<&str>, added: Option<(&str, Node)>) -> io::Result<()> {
        let has_parent = |path: &str| parent(path) == "." || self.names.contains_key(parent(path));
        if removed.is_some_and(|path| !self.names.contains_key(path))
            || added.as_ref().is_some_and(|(path, _)| !has_parent(path))
        {
            return Err(io::ErrorKind::NotFound.into());
        }
        let change = Change {
            removed: removed.map(Into::into),
            added: added.map(|(path, node)| (path.into(), node)),
        };
        change.clone().apply(&mut self.names);
        self.changes.push(change);
        Ok(())
    }

    fn inode(&self, path: &str) -> io::Result<Rc<RefCell<Inode>>> {
        match self.names.get(path) {
            Some(Node::File(inode)) => Ok(inode.clone()),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }
}

impl Disk for SimDisk {
    fn name(&self) -> &str {
        "data"
    }

    fn open(&self, path: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(SimFile { inode: self.atomic(|state| state.inode(path))?, disk: self.clone() }))
    }

    fn create(&self, path: &str, empty: bool) -> io::Result<Box<dyn File>> {
        let inode = self.atomic(|state| {
            if !state.names.contains_key(path) {
                state.change(None, Some((path, Node::File(Rc::default()))))?;
            }
            state.inode(path)
        })?;
        if empty {
            inode.borrow_mut().resize(0);
        }
        Ok(Box::new(SimFile { inode, disk: self.clone() }))
    }

    fn create_directory(&self, path: &str) -> io::Result<()> {
        self.atomic(|state| match state.names.contains_key(path) {
            true => Err(io::ErrorKind::AlreadyExists.into()),
            false => state.change(None, Some((path, Node::Directory))),
        })
    }

    fn list(&self, directory: &str) -> io::Result<Vec<String>> {
        let name = |path: &String| {
            path.rsplit('/').next().filter(|_| parent(path) == directory).map(Into::into)
        };
        self.atomic(|state| Ok(state.names.keys().filter_map(name).collect()))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.atomic(|state| state.change(Some(from), Some((to, Node::File(state.inode(from)?)))))
    }

    fn remove(&self, path: &str) -> io::Result<()> {
        self.atomic(|state| state.change(Some(path), None))
    }

    fn sync_directory(&self, directory: &str) -> io::Result<()> {
        self.atomic(|State { changes, durable_names, .. }| {
            changes
                .extract_if(.., |change| change.touches(directory))
                .for_each(|change| change.apply(durable_names));
            Ok(())
        })
    }
}

struct SimFile {
    disk: SimDisk,
    inode: Rc<RefCell<Inode>>,
}

impl SimFile {
    /// The size up to which this file may grow.
    fn largest(&self) -> usize {
        let capacity = self.disk.0.borrow().capacity;
        let room = capacity.map(|capacity| capacity.saturating_sub(self.disk.used()));
        room.map_or(usize::MAX, |room| self.inode.borrow().cached.len() + room)
    }
}

impl File for SimFile {
    fn read(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        self.disk.call(|fault| {
            let inode = self.inode.borrow();
            let rest = usize::try_from(offset)
                .ok()
                .and_then(|offset| inode.cached.get(offset..))
                .unwrap_or_default();
            let length = length.min(rest.len());
            match fault {
                None => Ok(rest[..length].to_vec()),
                Some(Fault::Shorten) => Ok(rest[..length.div_ceil(2)].to_vec()),
                Some(_) => Err(failure()),
            }
        })
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<usize> {
        self.disk.call(|fault| {
            let length = match fault {
                None => bytes.len(),
                Some(Fault::Shorten) => bytes.len().div_ceil(2),
                Some(_) => bytes.len() / 2,
            };
            let length = length.min(self.largest().saturating_sub(offset as usize));
            self.inode.borrow_mut().write(offset as usize, &bytes[..length]);
            match fault {
                Some(Fault::Fail) => Err(failure()),
                _ if length == 0 || fault == Some(Fault::Full) => {
                    Err(io::ErrorKind::StorageFull.into())
                }
                _ => Ok(length),
            }
        })
    }

    fn size(&self) -> io::Result<u64> {
        self.disk.atomic(|_| Ok(self.inode.borrow().cached.len() as u64))
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        if size as usize > self.largest() {
            return self.disk.atomic(|_| Err(io::ErrorKind::StorageFull.into()));
        }
        self.disk
            .atomic(|_| Ok(self.inode.borrow_mut()))
            .map(|mut inode| inode.resize(size as usize))
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.call(|fault| {
            let fails = matches!(fault, Some(Fault::Fail | Fault::Full));
            self.inode.borrow_mut().sync(!fails);
            if fails { Err(failure()) } else { Ok(()) }
        })
    }

    fn lock(&self) -> io::Result<Box<dyn Any>> {
        self.disk.atomic(|state| match Rc::strong_count(&state.locked) {
            1 => Ok(Box::new(state.locked.clone()) as Box<dyn Any>),
            _ => Err(io::ErrorKind::WouldBlock.into()),
        })
    }
}
