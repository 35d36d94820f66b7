//! The storage engine of ferrokv.
