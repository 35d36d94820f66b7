mod backup;
mod bite;
mod caches;
mod clock;
mod damage;
mod full_disk;
mod log_dir;
mod meddling;
mod neighbours;
mod parsers;
mod power_cuts;
mod read_only;
mod recovery;
mod trees;

/// `usual`, or `heavy` under `cargo xtask simulate --heavy`.
fn scale(usual: usize, heavy: usize) -> usize {
    if std::env::var_os("FERROKV_HEAVY").is_some() { heavy } else { usual }
}
