//! What files of code are called: `ROLE-LAYOUT-HASH-wasmtime-VERSION.cwasm`.

use sha2::{Digest, Sha256};

use super::recipe::Recipe;

/// wasmtime itself compares only the major version, and would go on loading what a compiler made
/// before a security fix.
const COMPILER: &str = wasmtime_environ::VERSION;
const BEFORE_VERSION: &str = "-wasmtime-";
pub(super) const EXTENSION: &str = ".cwasm";

/// The hash covers `identity`, which stands for the source, and the settings.
pub(super) fn of(recipe: Recipe, identity: &[u8]) -> String {
    let hash = Sha256::new().chain_update(format!("{:?}", recipe.settings()));
    let hash = hash.chain_update(identity).finalize();
    let hash: String = hash.iter().map(|byte| format!("{byte:02x}")).collect();
    let Recipe { role, layout } = recipe;
    format!("{role:?}-{layout:?}-{hash}{BEFORE_VERSION}{COMPILER}{EXTENSION}").to_lowercase()
}

/// How the compiler that made the file `name` compares with this one, if it is a file of code.
pub(super) fn compiler_age(name: &str) -> Option<std::cmp::Ordering> {
    let stem = name.strip_suffix(EXTENSION)?;
    let roles = ["engine-", "plugin-", "concurrentplugin-"];
    let rest = roles.into_iter().find_map(|role| stem.strip_prefix(role))?;
    let numbers = |version: &str| -> Vec<u64> {
        version.split('.').map_while(|number| number.parse().ok()).collect()
    };
    // The first release named no version, and so counts as the oldest.
    let version = rest.split_once(BEFORE_VERSION).map_or("", |(_, version)| version);
    Some(numbers(version).cmp(&numbers(COMPILER)))
}
