//! Finds every place where a module refers to something in its crate.

use std::collections::BTreeMap;

use super::module::{Impl, Module};
use super::names::{Names, Target, TargetKind};

pub struct Reference<'a> {
    pub from: &'a Module,
    pub line: usize,
    /// As it is written.
    pub text: String,
    pub to: &'a Module,
    /// The other modules whose re-exports lead there.
    pub through: Vec<&'a Module>,
    /// Whether `from` needs code in `to`. It does not if it only passes a name on, or names a module.
    pub is_dependency: bool,
}

pub fn find(modules: &[Module]) -> Vec<Reference<'_>> {
    let names = Names::new(modules);
    let mut references = calls(modules, &names);
    for module in modules {
        references.extend(imports(module, &names));
        references.extend(mentions(module, &names));
    }
    references.sort_by_key(|reference| (&reference.from.file, reference.line));
    references
}

fn imports<'a>(from: &'a Module, names: &Names<'a>) -> impl Iterator<Item = Reference<'a>> {
    from.imports.iter().filter_map(move |import| {
        let target = names.resolve(from, &import.path)?;
        let takes_items = import.name.is_none() || matches!(target.kind, TargetKind::Item(_));
        let is_dependency = takes_items && !import.is_reexport;
        Some(Reference { is_dependency, ..Reference::new(from, import.line, &import.path, target) })
    })
}

fn mentions<'a>(from: &'a Module, names: &Names<'a>) -> impl Iterator<Item = Reference<'a>> {
    from.mentions.iter().filter_map(move |mention| {
        let target = names.resolve(from, &mention.path)?;
        // A variable may have the name of a module.
        let is_module = target.kind == TargetKind::Module;
        (!is_module).then(|| Reference::new(from, mention.line, &mention.path, target))
    })
}

/// Calls through `self` and `Self` from one `impl` block of a type to another.
fn calls<'a>(modules: &'a [Module], names: &Names<'a>) -> Vec<Reference<'a>> {
    let mut blocks_by_type = BTreeMap::<_, Vec<(&Module, &Impl)>>::new();
    for module in modules {
        for block in &module.impls {
            let target = names.resolve(module, &block.self_type);
            if let Some(Target { module: home, kind: TargetKind::Item(name), .. }) = target {
                blocks_by_type.entry((&home.path, name)).or_default().push((module, block));
            }
        }
    }
    let mut references = Vec::new();
    for ((_, type_name), blocks) in &blocks_by_type {
        for &(from, block) in blocks {
            references.extend(block.calls.iter().filter_map(|call| {
                // As in Rust, a type's own member comes before that of a trait.
                let (to, _) = blocks
                    .iter()
                    .filter(|(_, block)| block.members.contains(&call.member))
                    .min_by_key(|(module, block)| (block.is_of_trait, module.file != from.file))?;
                let text = format!("{type_name}::{}", call.member);
                let through = Vec::new();
                Some(Reference { from, line: call.line, text, to, through, is_dependency: true })
            }));
        }
    }
    references
}

impl<'a> Reference<'a> {
    fn new(from: &'a Module, line: usize, path: &[String], mut target: Target<'a>) -> Self {
        target.through.retain(|module| module.path != from.path);
        Self {
            from,
            line,
            text: path.join("::"),
            to: target.module,
            through: target.through,
            is_dependency: matches!(target.kind, TargetKind::Item(_)),
        }
    }
}
