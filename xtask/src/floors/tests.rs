use super::rules::{self, Sources};
use super::table::{Crate, Use};

const FLOORS: Crate = Crate {
    root: "src",
    floors: &[&["base", "cache"], &["wal"], &["read"], &["db"]],
    forbidden: &[Use { from: "read", to: "wal" }],
};
const NO_FLOORS: Crate = Crate { root: "src", floors: &[], forbidden: &[] };

/// The violations, each on lines of its own. A tree with no `lib.rs` gets an empty one.
fn check(rules: &Crate, files: &[(&str, &str)]) -> String {
    let mut sources = Sources::from([("lib.rs".to_owned(), String::new())]);
    sources.extend(files.iter().map(|&(name, text)| (name.to_owned(), text.to_owned())));
    rules::check(rules, &sources).unwrap().join("\n")
}

/// Whether `code` in `a.rs` closes a cycle with a file that uses it.
fn closes_cycle(code: &str) -> bool {
    let b = "use crate::a::A; pub struct B; pub fn make() {}";
    check(&NO_FLOORS, &[("a.rs", code), ("b.rs", b)]).starts_with("a cycle of 2 files")
}

#[test]
fn folder_uses_only_lower_floors() {
    let with = |file, text| check(&FLOORS, &[("cache.rs", ""), ("wal.rs", ""), (file, text)]);
    assert_eq!(with("db.rs", "use crate::{cache::Lru, wal::Log};"), "");
    assert_eq!(
        with("base.rs", "use crate::wal::Log;"),
        "src/base.rs:1: `crate::wal::Log`: base (floor 1) may use only lower floors, not wal (floor 2)"
    );
    assert!(with("base.rs", "use crate::cache::Lru;").ends_with("not cache (floor 1)"));
    assert!(with("base.rs", "pub use crate::wal::Log;").ends_with("not wal (floor 2)"));
}

#[test]
fn forbidden_use_is_refused_even_through_a_reexport() {
    let wal = ("wal.rs", "pub struct Log;");
    assert_eq!(
        check(&FLOORS, &[wal, ("read.rs", "use crate::wal::Log;")]),
        "src/read.rs:1: `crate::wal::Log`: read must not use wal"
    );
    let base = ("base.rs", "pub use crate::wal::Log;");
    let found = check(&FLOORS, &[wal, base, ("read.rs", "use crate::base::Log;")]);
    assert!(found.ends_with("`crate::base::Log`: read must not use wal"), "{found}");
}

#[test]
fn every_folder_has_a_floor_unless_the_crate_has_none() {
    let files = [("extra/mod.rs", "//! More.")];
    assert!(check(&FLOORS, &files).starts_with("src/extra/mod.rs:1: `extra` has no floor"));
    assert_eq!(check(&NO_FLOORS, &files), "");
}

#[test]
fn folder_starts_with_a_doc_comment() {
    assert_eq!(check(&FLOORS, &[("db/mod.rs", "//! The store.")]), "");
    let found = check(&FLOORS, &[("db/jobs/mod.rs", "// Jobs.")]);
    assert!(found.starts_with("src/db/jobs/mod.rs:1: a folder starts with a doc"), "{found}");
}

#[test]
fn nothing_is_imported_through_the_root() {
    let root =
        "pub use base::Key; pub use other::Error; pub mod hooks { pub use crate::base::Key; }";
    let root = ("lib.rs", root);
    let with = |text| check(&FLOORS, &[root, ("base.rs", "pub struct Key;"), ("db.rs", text)]);
    assert_eq!(with("use crate::base::Key; use other::Error;"), "");
    for text in [
        "use crate::Key;",
        "use crate::hooks::Key;",
        "use super::Error;",
        "fn f() -> crate::Error {}",
    ] {
        assert!(with(text).contains("nothing is imported through lib.rs"), "{text}");
    }
}

#[test]
fn cycle_is_shown_whole_with_its_lines() {
    let a =
        "//! A.\n\n/// Text.\nconst TEXT: &str = \"one\ntwo\";\nfn f() {\n    super::b::g();\n}";
    let files = [("db/a.rs", a), ("db/b.rs", "\nuse super::c::C;"), ("db/mod.rs", "//! Db.")];
    assert_eq!(check(&FLOORS, &[&files[..], &[("db/c.rs", "")]].concat()), "");
    assert_eq!(
        check(&FLOORS, &[&files[..], &[("db/c.rs", "use crate::db::a::TEXT;")]].concat()),
        "a cycle of 3 files:
    src/db/a.rs:7: uses `super::b::g` of src/db/b.rs
    src/db/b.rs:2: uses `super::c::C` of src/db/c.rs
    src/db/c.rs:1: uses `crate::db::a::TEXT` of src/db/a.rs"
    );
}

#[test]
fn every_way_to_write_a_path_counts() {
    for code in [
        "use crate::{b::{B as Other}};",
        "use super::b::*;",
        "use crate::b::{self}; fn f() { b::make() }",
        "fn f() { use crate::b::{B, make}; }",
        "struct A { field: crate::b::B }",
        "fn f() { assert!(matches!(x, self::super::b::B)); }",
        "macro_rules! m { () => { $crate::b::make() } }",
        "mod inner { use super::super::b::B; }",
        "pub use crate::b::make; fn f() -> A { A { ..make() } }",
        "#[cfg(test)] fn f() { crate::b::make() }",
    ] {
        assert!(closes_cycle(code), "{code}");
    }
}

#[test]
fn what_only_looks_like_a_use_does_not_count() {
    for code in [
        "pub use crate::b::B;",
        "pub use crate::b::make; fn f(make: u8) { x.make() }",
        "/// See [`crate::b::B`].\nconst TEXT: &str = \"crate::b::B\";",
        "pub(in crate::b) struct A;",
        "use other::b::B;",
        "#[cfg(test)] mod tests { use crate::b::B; }",
    ] {
        assert!(!closes_cycle(code), "{code}");
    }
}

#[test]
fn reexport_leads_to_the_file_that_defines_the_name() {
    for folder in ["//! Db.\nmod a; mod b; pub use a::A;", "//! Db.\nmod a; mod b; pub use a::*;"] {
        let files = [("db/mod.rs", folder), ("db/b.rs", "use super::A;")];
        let with = |a| check(&FLOORS, &[files[0], files[1], ("db/a.rs", a)]);
        assert_eq!(with("pub struct A;"), "");
        let found = with("pub struct A(super::b::B);");
        assert!(found.ends_with("src/db/b.rs:1: uses `super::A` of src/db/a.rs"), "{found}");
    }
}

#[test]
fn folder_depends_on_its_file_only_if_it_uses_it() {
    let with = |text| check(&FLOORS, &[("db/mod.rs", text), ("db/open.rs", "use super::Db;")]);
    assert_eq!(with("//! Db.\nmod open; pub struct Db; fn f(open: bool) -> bool { open }"), "");
    assert!(with("//! Db.\nmod open; pub struct Db(open::Lock);").starts_with("a cycle"));
}

#[test]
fn calls_between_impl_blocks_of_one_type_count() {
    let with = |a: &str| {
        let b = "use crate::db::Db; impl Db { fn flush(&self) { self.write() } }";
        let a = format!("use crate::db::Db; impl Db {{ fn write(&self) {{}} }} {a}");
        check(&NO_FLOORS, &[("db.rs", "pub struct Db;"), ("a.rs", &a), ("b.rs", b)])
    };
    for call in ["self.flush()", "self.flush::<u8>()", "run(Self::flush)", "m!(self.flush())"] {
        let found = with(&format!("impl Db {{ fn f(&self) {{ {call} }} }}"));
        assert!(found.contains("src/a.rs:1: uses `Db::flush` of src/b.rs"), "{call}");
    }
    assert_eq!(with("impl Db { fn f(&self) { self.flush; self.file.flush() } }"), "");
    assert_eq!(with("struct Other; impl Other { fn f(&self) { self.flush() } }"), "");
}

#[test]
fn files_of_tests_are_exempt() {
    let with = |file| check(&FLOORS, &[("db.rs", ""), (file, "use crate::db::Db;")]);
    assert_eq!(with("base/tests.rs"), "");
    assert_eq!(with("base/tests/mod.rs"), "");
    assert_ne!(with("base/contests.rs"), "");
}
