//! The C library of ferrokv.
