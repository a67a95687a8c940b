//! Files that the programs read and write outside the path of a request.

pub mod manual;
pub mod text;
