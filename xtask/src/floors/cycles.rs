//! Finds files that depend on one another in a cycle.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::references::Reference;

/// For each file, its first reference to each file that it depends on.
type Graph<'a> = BTreeMap<&'a str, BTreeMap<&'a str, &'a Reference<'a>>>;

/// Short cycles, and enough of them to show every file that is in any.
pub fn find<'a>(references: &'a [Reference<'a>]) -> Vec<Vec<&'a Reference<'a>>> {
    let mut graph = Graph::new();
    for reference in references {
        let (from, to) = (&reference.from.file, &reference.to.file);
        if reference.is_dependency && from != to {
            graph.entry(from).or_default().entry(to).or_insert(reference);
        }
    }
    let mut shown = BTreeSet::new();
    let mut cycles = Vec::new();
    for &file in graph.keys() {
        if !shown.contains(file)
            && let Some(cycle) = shortest_cycle(&graph, file)
        {
            shown.extend(cycle.iter().map(|reference| reference.from.file.as_str()));
            cycles.push(cycle);
        }
    }
    cycles
}

fn shortest_cycle<'a>(graph: &Graph<'a>, start: &'a str) -> Option<Vec<&'a Reference<'a>>> {
    let mut reached = BTreeSet::new();
    let mut queue = VecDeque::from([(start, Vec::new())]);
    while let Some((file, way)) = queue.pop_front() {
        for (&next, &reference) in graph.get(file).into_iter().flatten() {
            if reached.insert(next) {
                let way = [&way[..], &[reference]].concat();
                if next == start {
                    return Some(way);
                }
                queue.push_back((next, way));
            }
        }
    }
    None
}
