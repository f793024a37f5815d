//! The tools that take k-mers from other programs ([`import`]) and hand them over ([`dump`]), and the reader of the
//! tables that other programs write ([`table`]), such as those of [`primers`].

pub mod dump;
pub mod import;
pub mod primers;
pub mod table;
