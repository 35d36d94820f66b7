//! Runs the commands that the READMEs and the manual show, and follows their links.
//!
//! A page's `sh` blocks that call `ferrokv` run in order in one shell, in a folder with links to
//! the checkout's own. One that opens with `sh no-run` is left out. A `text` block straight after
//! one holds lines that it must print, and a block with `file=NAME` is saved for those after it.
//! The examples in Rust are run by `rust_examples.rs`.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use ferrokv_tests::built;

/// Stands between the outputs of two blocks.
const DIVIDER: &str = "=== end of block ===";

/// The binary is built already, so `cargo run` just runs it, and cargo's other work is left out.
const PRELUDE: &str = r#"
exec 2>&1
cargo() {
    [ "$1" = run ] || return 0
    while [ $# -gt 0 ] && [ "$1" != -- ]; do shift; done
    [ $# -eq 0 ] || { shift; ferrokv "$@"; }
}
"#;

struct Block<'a> {
    info: &'a str,
    body: &'a str,
    follows_directly: bool,
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let pieces: Vec<_> = page.split("\n```").collect();
    let pairs = pieces.as_chunks().0.iter();
    pairs
        .map(|[before, fenced]| {
            let (info, body) = fenced.split_once('\n').unwrap_or((fenced, ""));
            Block { info: info.trim(), body, follows_directly: before.trim().is_empty() }
        })
        .collect()
}

/// The script of a page, and the lines that each of its blocks must print.
fn script(page: &str) -> (String, Vec<&str>) {
    let (mut script, mut expected, mut last_ran) = (PRELUDE.to_owned(), Vec::new(), false);
    for Block { info, body, follows_directly } in blocks(page) {
        let runs = info == "sh" && (body.contains("ferrokv ") || body.contains("cargo run "));
        if runs {
            script += &format!("{body}\necho '{DIVIDER}'\n");
            expected.push("");
        } else if let Some((_, name)) = info.split_once(" file=") {
            script += &format!("cat > {name} <<'END_OF_FILE'\n{body}\nEND_OF_FILE\n");
        } else if info == "text" && last_ran && follows_directly {
            *expected.last_mut().unwrap() = body;
        }
        last_ran = runs;
    }
    (script, expected)
}

fn entries(folder: &str) -> impl Iterator<Item = PathBuf> + use<> {
    built::checkout().join(folder).read_dir().unwrap().map(|entry| entry.unwrap().path())
}

fn manual() -> impl Iterator<Item = PathBuf> {
    entries("docs").filter(|path| path.extension() == Some("md".as_ref()))
}

fn example_readmes() -> impl Iterator<Item = PathBuf> {
    entries("guest-examples").map(|folder| folder.join("README.md")).filter(|path| path.exists())
}

/// Returns how many blocks the page has that run.
fn follow(page: &Path) -> usize {
    let text = std::fs::read_to_string(page).unwrap();
    let (script, expected) = script(&text);
    let (folder, binaries) = (tempfile::tempdir().unwrap(), built::artifact("release"));
    for name in ["docs", "engine", "guest-examples", "host", "tests", "wit"] {
        symlink(built::checkout().join(name), folder.path().join(name)).unwrap();
    }
    symlink(binaries.parent().unwrap(), folder.path().join("target")).unwrap();
    let output = Command::new("sh")
        .args(["-ec", &script])
        .current_dir(&folder)
        .env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()))
        .env_remove("FERROKV_CONFIG")
        .env_remove("FERROKV_DATA_DIR")
        .env_remove("FERROKV_PASSWORD")
        .stdin(Stdio::null())
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{} fails after:\n{printed}", page.display());
    assert_eq!(printed.matches(DIVIDER).count(), expected.len(), "{} ends early", page.display());
    for (printed, expected) in printed.split(DIVIDER).zip(&expected) {
        for line in expected.lines() {
            assert!(
                printed.contains(line),
                "{} shows {line:?}, but got:\n{printed}",
                page.display()
            );
        }
    }
    expected.len()
}

#[test]
fn the_commands_in_the_readme_work_as_shown() {
    assert!(follow(&built::checkout().join("README.md")) > 0);
}

#[test]
fn the_commands_in_the_manual_work_as_shown() {
    assert!(manual().map(|page| follow(&page)).sum::<usize>() > 0);
}

#[test]
fn the_commands_of_the_example_plugins_work_as_shown() {
    assert!(example_readmes().map(|page| follow(&page)).sum::<usize>() > 0);
}

/// The lines of a page outside its blocks.
fn prose(page: &Path) -> String {
    let text = std::fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// The name that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c)).collect()
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    let is_wanted = |line: &str| line.starts_with('#') && anchor(line) == wanted;
    target.exists() && (wanted.is_empty() || prose(&target).lines().any(is_wanted))
}

#[test]
fn every_link_leads_to_a_file_or_a_heading() {
    let top = ["README.md", "CONTRIBUTING.md"].map(|name| built::checkout().join(name));
    let mut broken = Vec::new();
    for page in manual().chain(example_readmes()).chain(top) {
        for rest in prose(&page).split("](").skip(1) {
            let (link, _) = rest.split_once(')').unwrap();
            if !link.contains("://") && !leads_somewhere(&page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
}
