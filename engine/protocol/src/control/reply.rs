//! Replies as bytes.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::encoding::{decode, encode};
use crate::error::Result;

/// What a call answers with.
pub trait Reply: Sized {
    /// Its bytes on the way to the host.
    fn into_bytes(self) -> Result<Vec<u8>>;

    /// The other way.
    fn from_bytes(bytes: Vec<u8>) -> Result<Self>;
}

impl<T: Serialize + DeserializeOwned> Reply for T {
    #[inline]
    fn into_bytes(self) -> Result<Vec<u8>> {
        encode(&self)
    }

    #[inline]
    fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        decode(&bytes)
    }
}

/// A reply that is bytes already, and crosses as it is: a page, or what only the engine reads.
#[derive(Debug)]
pub struct Packed(pub Vec<u8>);

impl Reply for Packed {
    #[inline]
    fn into_bytes(self) -> Result<Vec<u8>> {
        Ok(self.0)
    }

    #[inline]
    fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self(bytes))
    }
}

/// The same, or nothing. No bytes stand for that, so what is there is never empty.
#[derive(Debug)]
pub struct MaybePacked(pub Option<Vec<u8>>);

impl Reply for MaybePacked {
    fn into_bytes(self) -> Result<Vec<u8>> {
        debug_assert!(self.0.as_ref().is_none_or(|bytes| !bytes.is_empty()));
        Ok(self.0.unwrap_or_default())
    }

    fn from_bytes(bytes: Vec<u8>) -> Result<Self> {
        Ok(Self((!bytes.is_empty()).then_some(bytes)))
    }
}
