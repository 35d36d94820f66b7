//! The example plugins, in four languages, under the `ferrokv` command.

mod gateway;
mod languages;
mod link_shortener;
mod sensor_log;
