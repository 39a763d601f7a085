//! Text a block at a time. JSON inside JSON has an escape every few bytes, too dense for a branch
//! on each byte or a call for each escape.

use wide::u8x16;

pub(super) const BLOCK: usize = 32;

/// A block and what follows it, so that a block's worth can be copied from any byte of the first.
pub(super) type Window = [u8; 2 * BLOCK + 1];

/// One bit for each of the first [`BLOCK`] bytes that passes `test`.
#[inline(always)]
pub(super) fn positions<const N: usize>(bytes: &[u8; N], test: impl Fn(u8x16) -> u8x16) -> u32 {
    let halves = bytes.as_chunks::<16>().0;
    let half = |at: usize| test(u8x16::from_array(halves[at])).to_bitmask();
    half(0) | half(1) << 16
}

#[inline(always)]
pub(super) fn is(byte: u8) -> impl Fn(u8x16) -> u8x16 {
    move |bytes| bytes.simd_eq(u8x16::splat(byte))
}

/// The first `N` bytes, which are copied to `spare` and padded with spaces if there are fewer.
#[inline(always)]
pub(super) fn padded<'a, const N: usize>(
    bytes: &'a [u8],
    spare: &'a mut Option<[u8; N]>,
) -> &'a [u8; N] {
    bytes.first_chunk().unwrap_or_else(|| {
        let spare = spare.insert([b' '; N]);
        spare[..bytes.len()].copy_from_slice(bytes);
        spare
    })
}
