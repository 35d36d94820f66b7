//! Follows a path, through imports and re-exports, to the module that defines it.

use std::collections::BTreeMap;

use super::module::{Module, Path};

/// Imports can lead in a circle, so no more than this many are followed in a row.
const MOST_IMPORTS: usize = 8;

pub struct Names<'a> {
    modules: BTreeMap<&'a [String], &'a Module>,
}

/// Where a path leads.
pub struct Target<'a> {
    /// The last module of this crate on the way.
    pub module: &'a Module,
    pub kind: TargetKind,
    /// The modules whose imports were followed on the way, in order.
    pub through: Vec<&'a Module>,
}

#[derive(PartialEq)]
pub enum TargetKind {
    Module,
    Item(String),
    /// The module imports it from another crate.
    Foreign,
}

impl<'a> Names<'a> {
    pub fn new(modules: &'a [Module]) -> Self {
        Self { modules: modules.iter().map(|module| (&module.path[..], module)).collect() }
    }

    /// Nothing is found for a path that starts in another crate, or for a local name.
    pub fn resolve(&self, from: &'a Module, path: &[String]) -> Option<Target<'a>> {
        self.follow(from, path, MOST_IMPORTS)
    }

    fn follow(&self, from: &'a Module, path: &[String], imports_left: usize) -> Option<Target<'a>> {
        let mut target = Target::new(from, TargetKind::Module);
        for (index, segment) in path.iter().enumerate() {
            let is_last = index + 1 == path.len();
            let step = match self.step(target.module, segment, is_last, imports_left) {
                Some(step) => step,
                None if index == 0 => return None,
                // A macro must have defined it.
                None => Target::new(target.module, TargetKind::Item(segment.clone())),
            };
            target.module = step.module;
            target.kind = step.kind;
            target.through.extend(step.through);
            if target.kind != TargetKind::Module {
                break;
            }
        }
        Some(target)
    }

    fn step(
        &self,
        module: &'a Module,
        name: &str,
        is_last: bool,
        imports_left: usize,
    ) -> Option<Target<'a>> {
        let path: Path = match name {
            "crate" => Path::new(),
            "self" => module.path.clone(),
            "super" => module.path.split_last()?.1.to_vec(),
            _ => [&module.path[..], &[name.to_owned()]].concat(),
        };
        let as_module = || Some(Target::new(self.modules.get(&path[..])?, TargetKind::Module));
        let as_item = || {
            let is_defined = module.definitions.contains(name);
            is_defined.then(|| Target::new(module, TargetKind::Item(name.to_owned())))
        };
        let as_import = || self.imported(module, name, imports_left.checked_sub(1)?);
        // A function may have the name of a module, and nothing can follow it in a path.
        match is_last {
            true => as_item().or_else(as_module).or_else(as_import),
            false => as_module().or_else(as_import).or_else(as_item),
        }
    }

    fn imported(&self, module: &'a Module, name: &str, imports_left: usize) -> Option<Target<'a>> {
        let by_name = module.imports.iter().find(|import| import.name.as_deref() == Some(name));
        let mut target = match by_name {
            Some(import) => self
                .follow(module, &import.path, imports_left)
                .unwrap_or_else(|| Target::new(module, TargetKind::Foreign)),
            None => {
                module.imports.iter().filter(|import| import.name.is_none()).find_map(|glob| {
                    let source = self.follow(module, &glob.path, imports_left)?;
                    let is_module = source.kind == TargetKind::Module;
                    self.step(is_module.then_some(source.module)?, name, true, imports_left)
                })?
            }
        };
        target.through.insert(0, module);
        Some(target)
    }
}

impl<'a> Target<'a> {
    fn new(module: &'a Module, kind: TargetKind) -> Self {
        Self { module, kind, through: Vec::new() }
    }
}
