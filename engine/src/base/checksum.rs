//! CRC32 for the log, the manifest and footers; XXH3 for blocks, since in WebAssembly
//! it is ten times as fast.

pub fn crc32(parts: &[&[u8]]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().to_le_bytes()
}

pub fn xxh3(bytes: &[u8], seed: u64) -> [u8; 8] {
    // Mixed in afterwards, since a seeded XXH3 derives a whole new secret for each call.
    (xxhash_rust::xxh3::xxh3_64(bytes) ^ seed).to_le_bytes()
}

/// Tells one file's contents from another's. It is never stored.
pub fn fingerprint(bytes: &[u8]) -> u64 {
    xxhash_rust::xxh3::xxh3_64(bytes)
}

/// Every comparison of checksums goes through here, so that the tests can show each to matter.
#[inline]
#[cfg_attr(any(test, fuzzing), track_caller)]
pub fn agree<const N: usize>(stored: [u8; N], computed: [u8; N]) -> bool {
    #[cfg(any(test, fuzzing))]
    if super::sabotage::skips_caller() {
        return true;
    }
    stored == computed
}

/// False only where a test lets damage past the checksums, so that no invariant of the data holds.
pub fn are_checked() -> bool {
    #[cfg(any(test, fuzzing))]
    if super::sabotage::SKIP.get() == super::sabotage::Skip::All {
        return false;
    }
    true
}
