//! How far an import or an export has come.

/// One pass over the keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// An import reads its file for the first time.
    Checking,
    /// An import reads a file again, since it is not sorted.
    LookingForDuplicates {
        /// How many the file has.
        keys: u64,
    },
    /// An import writes to the store.
    Importing {
        /// How many the file has.
        keys: u64,
    },
    /// An export reads the store.
    Exporting,
}

/// Is called once for each key, and dropped when its stage ends.
pub type Counter = Box<dyn Fn()>;

/// Is told of each stage as it starts.
pub type StartStage<'a> = &'a dyn Fn(Stage) -> Counter;
