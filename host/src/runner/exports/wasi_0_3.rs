//! Finds an export of WASI 0.3. The generated bindings would not know the release candidate's name.

use wasmtime::component::{Component, ComponentExportIndex};

use crate::runner::imports::CANDIDATE;

pub(super) fn find(
    component: &Component,
    interface: &str,
    function: &str,
) -> Option<ComponentExportIndex> {
    ["0.3.0", CANDIDATE].into_iter().find_map(|version| {
        let interface = component.get_export_index(None, format!("{interface}@{version}"))?;
        component.get_export_index(Some(&interface), function)
    })
}
