//! Load feedback: readings of the surrogates' load, and the shares that they shed.

#[allow(dead_code)]
mod shedder;
