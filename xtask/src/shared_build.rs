//! Checks that `cargo run --release` and the tests share one build of their dependencies.
//!
//! Cargo gives a crate the features that anything in the same build asks for, and the tests bring
//! more crates than the command. If one small crate differs between the two, then all that depends
//! on it is built twice, and that is most often wasmtime.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result, ensure};

use crate::shell::{Run, cargo};

const MANIFEST: &str = "host/cli/Cargo.toml";

/// The features of each crate that is not in the workspace.
type Build<'a> = BTreeMap<Unit<'a>, BTreeSet<&'a str>>;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Unit<'a> {
    /// Its name and version.
    package: &'a str,
    /// Cargo picks features apart for macros, build scripts and what they use.
    runs_at_build_time: bool,
}

pub fn check() -> Result<()> {
    let command = tree(&["--edges=normal,build"])?;
    let tests = tree(&["--workspace", "--all-features"])?;
    let missing = missing_features(&parse(&command)?, &parse(&tests)?);
    ensure!(
        missing.is_empty(),
        "`cargo run --release` and the tests would each build these crates, and all that uses them.\n\
         In {MANIFEST}, let the feature `shared-build` turn on:\n  {}",
        missing.join("\n  ")
    );
    Ok(())
}

fn tree(arguments: &[&str]) -> Result<String> {
    let mut tree = cargo();
    // With no target named, cargo would fold a crate's two uses into one where they look the same.
    tree.args(["tree", "--locked", "--target=host-tuple", "--charset=ascii", "--format={p};{f}"]);
    tree.arg("--color=never").args(arguments).read()
}

fn parse(tree: &str) -> Result<Build<'_>> {
    let mut build = Build::new();
    // While the lines are under a macro or a list of build dependencies: how far that is indented.
    let mut build_time_indent = None;
    for line in tree.lines() {
        let text = line.trim_start_matches(['|', '`', '-', ' ']);
        let indent = line.len() - text.len();
        build_time_indent = build_time_indent.filter(|&above| indent > above);
        if text == "[build-dependencies]" || text.contains("(proc-macro)") {
            build_time_indent.get_or_insert(indent);
        }
        if text.is_empty() || text.starts_with('[') {
            continue;
        }
        let parts = text.trim_end_matches(" (*)").rsplit_once(';');
        let (package, features) = parts.with_context(|| format!("`cargo tree` said: {line}"))?;
        // Only a crate of the workspace is shown with its folder.
        if !package.contains('/') {
            let unit = Unit { package, runs_at_build_time: build_time_indent.is_some() };
            build.insert(unit, features.split_terminator(',').collect());
        }
    }
    Ok(build)
}

fn missing_features(command: &Build, tests: &Build) -> Vec<String> {
    let missing = |(unit, features): (&Unit, _)| {
        let missing: Vec<_> = tests.get(unit)?.difference(features).collect();
        let table = if unit.runs_at_build_time { "build-dependencies" } else { "dependencies" };
        (!missing.is_empty()).then(|| format!("{missing:?} of {}, in [{table}]", unit.package))
    };
    command.iter().filter_map(missing).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_compared_apart_for_build_time_and_run_time() {
        let command = "\
cli v0.1.0 (/checkout/cli);default
|-- derive v1.0.0 (proc-macro);
|   `-- flags v2.0.0;
|-- runtime v3.0.0;
|   [build-dependencies]
|   `-- search v1.0.0;std
|-- flags v2.0.0;std
`-- search v1.0.0;std (*)";
        let missing =
            |tests: &str| missing_features(&parse(command).unwrap(), &parse(tests).unwrap());

        assert!(missing(&command.replace(";default", ";default,etcd")).is_empty());
        assert_eq!(
            missing(&command.replace("flags v2.0.0;\n", "flags v2.0.0;std\n")),
            [r#"["std"] of flags v2.0.0, in [build-dependencies]"#]
        );
        assert_eq!(
            missing(&command.replace("search v1.0.0;std", "search v1.0.0;fast,std")),
            [
                r#"["fast"] of search v1.0.0, in [dependencies]"#,
                r#"["fast"] of search v1.0.0, in [build-dependencies]"#,
            ]
        );
    }
}
