//! Stands in for the imports that the host does not serve. A stub does nothing but stop the plugin.
//!
//! wasmtime has stubs of its own. But they hide the interfaces that the host serves under a later
//! version, give a new type to a resource that is only used, and do not say what was missing.

use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, Linker, LinkerInstance, ResourceType};

use crate::runner::state::State;

/// The version under which wasmtime serves WASI 0.2.
pub(super) const WASI_0_2: &str = "0.2.12";
/// A linker finds what is served under one of these for any version that starts alike.
const SERVED_VERSIONS: [(&str, &str); 5] =
    [("0.1.", "0.1.0"), ("0.2.", WASI_0_2), ("0.3.", "0.3.0"), ("2.", "2.0.0"), ("3.", "3.0.0")];

/// What every stubbed resource is. No plugin can get hold of one.
struct Unserved;

/// Defines whatever `component` imports and `linker` lacks, and returns the names of all that.
pub(crate) fn fill(
    linker: &mut Linker<State>,
    component: &Component,
) -> wasmtime::Result<Vec<String>> {
    let engine = component.engine();
    let mut stubber = Stubber::default();
    let mut missing = Vec::new();
    for (name, import) in component.component_type().imports(engine) {
        let ComponentItem::ComponentInstance(interface) = import.ty else {
            if stubber.define(&mut linker.root(), name, name, &import.ty) == Item::Stubbed {
                missing.push(name.to_owned());
            }
            continue;
        };
        let mut instance = linker.instance(&name_in_linker(name))?;
        let mut stubbed = Vec::new();
        let mut is_partly_served = false;
        for (item, export) in interface.exports(engine) {
            let whole_name = format!("{name}#{item}");
            match stubber.define(&mut instance, item, &whole_name, &export.ty) {
                Item::Stubbed => stubbed.push(whole_name),
                Item::Served => is_partly_served = true,
                Item::NeedsNothing => {}
            }
        }
        if is_partly_served {
            missing.append(&mut stubbed);
        } else if !stubbed.is_empty() {
            missing.push(name.to_owned());
        }
    }
    Ok(missing)
}

/// A stub must join what the host serves of its interface: under the import's own version, it would
/// hide all that.
fn name_in_linker(import: &str) -> String {
    let served = import.split_once('@').and_then(|(interface, version)| {
        let is_release = !version.contains('-');
        let (_, served) = SERVED_VERSIONS.iter().find(|(start, _)| version.starts_with(start))?;
        is_release.then(|| format!("{interface}@{served}"))
    });
    served.unwrap_or_else(|| import.to_owned())
}

#[derive(PartialEq, Eq)]
enum Item {
    Served,
    Stubbed,
    NeedsNothing,
}

#[derive(Default)]
struct Stubber {
    /// The first interface that names a resource defines it. Later ones only use it.
    resources: Vec<ResourceType>,
}

impl Stubber {
    fn define(
        &mut self,
        instance: &mut LinkerInstance<'_, State>,
        name: &str,
        whole_name: &str,
        item: &ComponentItem,
    ) -> Item {
        let refusal = format!("it called {whole_name}, which this host does not serve");
        let defined = match item {
            #[cfg(feature = "server")]
            ComponentItem::ComponentFunc(function) if function.async_() => instance
                .func_new_concurrent(name, move |_, _, _, _| {
                    Box::pin(std::future::ready(Err(wasmtime::Error::msg(refusal.clone()))))
                }),
            ComponentItem::ComponentFunc(_) => instance
                .func_new(name, move |_, _, _, _| Err(wasmtime::Error::msg(refusal.clone()))),
            ComponentItem::Resource(resource) if !self.resources.contains(resource) => {
                self.resources.push(*resource);
                instance.resource(name, ResourceType::host::<Unserved>(), |_, _| Ok(()))
            }
            _ => return Item::NeedsNothing,
        };
        // A linker cannot be asked what it has, but it refuses a second definition.
        if defined.is_ok() { Item::Stubbed } else { Item::Served }
    }
}
