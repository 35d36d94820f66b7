use super::*;
use crate::base::ids::Seq;
use crate::base::key::{self, Span};
use crate::simulation::parts::{Parts, commit, put, text};

fn state() -> ReadState {
    let parts = Parts::new(|_| {});
    parts.read_state(&parts.versions())
}

#[test]
fn only_writers_see_a_commit_until_it_is_visible() {
    let mut state = state();
    state.insert(&commit(1, "k", Some("new")), &|_, _| true).unwrap();
    assert_eq!(text(&ReadView::latest(&state), "k").as_deref(), Some("new"));
    assert_eq!(text(&ReadView::visible(&state), "k"), None);
    state.apply(Change::Visible(Seq(1)));
    assert_eq!(text(&ReadView::visible(&state), "k").as_deref(), Some("new"));
}

#[test]
fn roll_back_reaches_into_the_immutable_memtable() {
    let mut state = state();
    put(&mut state, "k", Some("kept"));
    state.insert(&commit(2, "k", None), &|_, _| true).unwrap();
    state.apply(Change::Rotation { next_segment: 1 });
    state.insert(&commit(3, "other", Some("lost")), &|_, _| true).unwrap();
    state.roll_back();
    let view = ReadView::latest(&state);
    assert_eq!((text(&view, "k").as_deref(), text(&view, "other")), (Some("kept"), None));
}

#[test]
fn change_is_noticed_only_in_its_span_and_after_the_commit_asked_about() {
    let mut state = state();
    put(&mut state, "a", Some("1"));
    put(&mut state, "b", None);
    let has_changed = |key: &[u8], seq| {
        state.has_changed(&Span::of_key(&key::join(b"b", key)), Seq(seq)).unwrap()
    };
    assert!(has_changed(b"a", 0) && has_changed(b"b", 1));
    assert!(!has_changed(b"a", 1) && !has_changed(b"c", 0));
}
