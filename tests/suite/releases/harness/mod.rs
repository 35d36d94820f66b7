//! All that the pinned tests need beside the public API. They cannot change, so this does.

#[cfg(feature = "etcd")]
pub mod etcd;

use std::path::PathBuf;
use std::process::Command;

use ferrokv_tests::built;
use tempfile::TempDir;
use wasmtime::component::types::ComponentItem;
use wasmtime::component::{Component, Linker, ResourceType};

/// A path under `tests/releases`.
pub fn pinned(relative: &str) -> PathBuf {
    built::checkout().join("tests/releases").join(relative)
}

/// A new folder with the contents of the one in a pinned archive.
pub fn unpack(archive: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut tar = Command::new("tar");
    tar.args(["--no-same-owner", "--strip-components=1", "-xmzf"]).arg(pinned(archive));
    succeed(tar.current_dir(&folder));
    folder
}

/// Lets a plugin start that imports WASI and will not call it.
pub fn stub_wasi<T>(linker: &mut Linker<T>, plugin: &Component) {
    let (engine, plugin) = (linker.engine().clone(), plugin.component_type());
    for (interface, import) in plugin.imports(&engine) {
        let ComponentItem::ComponentInstance(items) = import.ty else { continue };
        if !interface.starts_with("wasi:") {
            continue;
        }
        let mut stubs = linker.instance(interface).unwrap();
        for (name, item) in items.exports(&engine) {
            let defined = match item.ty {
                ComponentItem::ComponentFunc(_) => {
                    stubs.func_new(name, |_, _, _, _| wasmtime::bail!("the plugin called WASI"))
                }
                ComponentItem::Resource(_) => {
                    stubs.resource(name, ResourceType::host::<()>(), |_, _| Ok(()))
                }
                _ => Ok(()),
            };
            defined.unwrap();
        }
    }
}

/// Runs a command, and returns what it printed.
#[track_caller]
pub fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}:\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
