//! The README and the manual: their links, their quotes, and the commands that they tell a reader to type.

mod commands;
mod links;
mod page;
mod quotes;
mod terminal;
