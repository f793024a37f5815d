//! Carries a patch to the home of an end that is not settled yet.
//!
//! There it takes the place of a stub, and is joined as the node is cut. That is half the work of sending a stub, and of
//! joining the two patches later. Only an end that the patch cannot be carried to gets a stub after all.

use super::fragment;
use super::homes::Homes;
use super::patch::{Draft, EndKind};
use super::router::Router;
use crate::Result;
use crate::kmer::superkmer::Scheme;
use crate::kmer::word::Word;
use std::hint::select_unpredictable;

/// The most that a carried record takes, which is some 200 bases. With this limit, a plan can tell how full a shelf
/// may get. A longer patch waits for the join.
pub const MOST_CARRIED_BYTES: usize = 80;
/// Comes after every shelf, and is in a wave of its own.
const NO_SHELF: usize = usize::MAX;

/// Sends on the patch that a cut has made. `router` must file onto the shelves of `homes`.
#[inline(always)]
pub fn send<W: Word>(draft: &mut Draft, router: &mut Router<'_>, homes: Homes, scheme: Scheme) -> Result<()> {
    let k = scheme.k();
    let is_unsettled = draft.ends.map(|kind| kind == EndKind::Unsettled);
    if !(is_unsettled[0] | is_unsettled[1]) {
        return router.send::<W>(&draft.patch());
    }
    let first_home = homes.of_node(draft.patch().end_node::<W>(0, k), scheme);
    let last_home = homes.of_node(draft.patch().end_node::<W>(1, k), scheme);
    let shelves = [
        select_unpredictable(is_unsettled[0], homes.shelf(first_home), NO_SHELF),
        select_unpredictable(is_unsettled[1], homes.shelf(last_home), NO_SHELF),
    ];
    let bytes = fragment::most_carried_bytes(&draft.patch());
    if bytes > MOST_CARRIED_BYTES {
        for end in (0..2).filter(|&end| is_unsettled[end]) {
            send_stub::<W>(draft, end, shelves[end], router)?;
        }
        return router.send::<W>(&draft.patch());
    }
    if homes.waves.of(shelves[0]) == homes.waves.of(shelves[1]) {
        // The patch cannot be at both its ends in one wave.
        send_stub::<W>(draft, 1, shelves[1], router)?;
        fragment::put_carried(&draft.patch(), 0, router.filer.page(shelves[0], bytes, 1)?);
        return Ok(());
    }
    let earlier_end = usize::from(shelves[1] < shelves[0]);
    fragment::put_carried(&draft.patch(), earlier_end, router.filer.page(shelves[0].min(shelves[1]), bytes, 1)?);
    Ok(())
}

/// Makes an end a junction, with a stub at its node's home.
#[inline(never)]
fn send_stub<W: Word>(draft: &mut Draft, end: usize, shelf: usize, router: &mut Router<'_>) -> Result<()> {
    draft.ends[end] = EndKind::Owner;
    fragment::put_stub(draft.patch().outward::<W>(end, router.k), router.filer.page(shelf, W::BYTES, 1)?);
    Ok(())
}
