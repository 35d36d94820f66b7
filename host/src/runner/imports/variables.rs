//! A plugin's variables, through `wasi:config` and through Spin's interfaces.

use wasmtime::StoreContextMut;
use wasmtime::component::Linker;

use self::config::wasi::config::store::Error as ConfigError;
use self::spin::fermyon::spin::variables::Error as SpinError;
use crate::runner::state::State;

mod config {
    wasmtime::component::bindgen!({ path: "wit/existing/config.wit" });
}

mod spin {
    wasmtime::component::bindgen!({ path: "wit/existing/spin-variables.wit" });
}

/// All have the same functions and types.
const CONFIG_NAMES: [&str; 4] = [
    "wasi:config/store@0.2.0-rc.1",
    "wasi:config/store@0.2.0-draft-2024-09-27",
    "wasi:config/store@0.2.0-draft",
    "wasi:config/runtime@0.2.0-draft",
];

type Context<'a> = StoreContextMut<'a, State>;

pub(super) fn add_to_linker(linker: &mut Linker<State>) -> wasmtime::Result<()> {
    for name in CONFIG_NAMES {
        let mut config = linker.instance(name)?;
        config.func_wrap("get", |store: Context<'_>, (name,): (String,)| {
            Ok((Ok::<_, ConfigError>(store.data().settings.variables.get(&name).cloned()),))
        })?;
        config.func_wrap("get-all", |store: Context<'_>, (): ()| {
            let all: Vec<_> = store.data().settings.variables.clone().into_iter().collect();
            Ok((Ok::<_, ConfigError>(all),))
        })?;
    }
    linker
        .instance("fermyon:spin/variables@2.0.0")?
        .func_wrap("get", |store: Context<'_>, (name,): (String,)| {
            Ok((get_for_spin(store.data(), name),))
        })?;
    #[cfg(feature = "server")]
    if linker.engine().get_concurrency_support() {
        let mut spin = linker.instance("spin:variables/variables@3.0.0")?;
        spin.func_wrap_concurrent("get", |accessor, (name,): (String,)| {
            Box::pin(
                async move { Ok((accessor.with(|mut it| get_for_spin(it.data_mut(), name)),)) },
            )
        })?;
    }
    Ok(())
}

fn get_for_spin(state: &State, name: String) -> Result<String, SpinError> {
    match state.settings.variables.get(&name) {
        Some(value) => Ok(value.clone()),
        None if is_name_in_spin(&name) => Err(SpinError::Undefined(name)),
        None => Err(SpinError::InvalidName(name)),
    }
}

/// Words in lower case with an underscore between them, and a letter first.
fn is_name_in_spin(name: &str) -> bool {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
    };
    name.starts_with(|letter: char| letter.is_ascii_lowercase()) && name.split('_').all(is_word)
}
