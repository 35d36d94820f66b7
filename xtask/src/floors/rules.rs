//! The rules, and what is said of code that breaks one.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};

use super::module::{self, Module, Path};
use super::references::{self, Reference};
use super::table::Crate;
use super::{cycles, tokens};

const TABLE: &str = "xtask/src/floors/table.rs";

/// The text of each file, by its path from the folder of `lib.rs`.
pub type Sources = BTreeMap<String, String>;

/// One message for each violation.
pub fn check(rules: &Crate, sources: &Sources) -> Result<Vec<String>> {
    let mut violations = Vec::new();
    let mut modules = Vec::new();
    for (name, text) in sources {
        let path = module_path(name);
        if path.iter().any(|segment| segment == "tests") {
            continue;
        }
        let file = format!("{}/{name}", rules.root);
        if name.ends_with("/mod.rs") && !text.starts_with("//!") {
            let rule = "a folder starts with a doc comment: what it owns and what it may use";
            violations.push(format!("{file}:1: {rule}"));
        }
        let parsed = tokens::lex(text).and_then(|tokens| Ok(module::parse(&file, path, &tokens)?));
        modules.extend(parsed.with_context(|| format!("cannot parse {file}"))?);
    }
    let references = references::find(&modules);
    violations.extend(missing_from_table(rules, &modules));
    violations.extend(wrong_uses(rules, &references));
    violations.extend(cycles::find(&references).iter().map(|cycle| describe_cycle(cycle)));
    Ok(violations)
}

fn module_path(file: &str) -> Path {
    let name = file.trim_end_matches(".rs").trim_end_matches("/mod");
    if name == "lib" { Path::new() } else { name.split('/').map(str::to_owned).collect() }
}

/// The folder or top-level file that a module is in. What is written in `lib.rs` has none.
fn folder<'a>(rules: &Crate, module: &'a Module) -> Option<&'a str> {
    let is_in_lib = module.file.strip_prefix(rules.root) == Some("/lib.rs");
    module.path.first().filter(|_| !is_in_lib).map(String::as_str)
}

fn missing_from_table(rules: &Crate, modules: &[Module]) -> Vec<String> {
    let missing = |module: &Module| {
        let folder = folder(rules, module).filter(|_| module.path.len() == 1)?;
        let is_missing = !rules.floors.is_empty() && rules.floor(folder).is_none();
        is_missing
            .then(|| format!("{}:1: `{folder}` has no floor; give it one in {TABLE}", module.file))
    };
    modules.iter().filter_map(missing).collect()
}

/// A file is told of each broken rule once, at the first line that breaks it.
fn wrong_uses(rules: &Crate, references: &[Reference]) -> Vec<String> {
    let mut told = BTreeSet::new();
    let mut violations = Vec::new();
    for Reference { from, line, text, to, through, .. } in references {
        for used in through.iter().chain([to]) {
            if let Some(rule) = broken_rule(rules, from, used)
                && told.insert((&from.file, rule.clone()))
            {
                violations.push(format!("{}:{line}: `{text}`: {rule}", from.file));
            }
        }
    }
    violations
}

fn broken_rule(rules: &Crate, user: &Module, used: &Module) -> Option<String> {
    // `lib.rs` stands above all floors.
    let from = folder(rules, user)?;
    let Some(to) = folder(rules, used) else {
        return Some("nothing is imported through lib.rs; name the module that has it".to_owned());
    };
    if rules.forbids(from, to) {
        return Some(format!("{from} must not use {to}"));
    }
    let (from_floor, to_floor) = (rules.floor(from)?, rules.floor(to)?);
    (from != to && to_floor >= from_floor).then(|| {
        format!(
            "{from} (floor {from_floor}) may use only lower floors, not {to} (floor {to_floor})"
        )
    })
}

fn describe_cycle(cycle: &[&Reference]) -> String {
    let steps = cycle.iter().map(|Reference { from, line, text, to, .. }| {
        format!("\n    {}:{line}: uses `{text}` of {}", from.file, to.file)
    });
    format!("a cycle of {} files:{}", cycle.len(), steps.collect::<Vec<_>>().concat())
}
