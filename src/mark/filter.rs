//! Picking out the words that lie within the heap's bounds, without a branch for each.
//!
//! Every function here reads `words` words at `start`, puts those within `bounds` at `out[len..]`,
//! and returns the new length.

use crate::os::{Address, Span, WORD};
use std::arch::x86_64::*;

/// An AVX2 register holds this many words.
const LANES: usize = 4;

/// For each set of lanes, the permutation of 32-bit halves that packs them at the low end.
static PACKING: [[u32; 2 * LANES]; 1 << LANES] = {
    let mut table = [[0; 2 * LANES]; 1 << LANES];
    let mut case = 0;
    while case < LANES << LANES {
        let (set, lane) = (case / LANES, case % LANES);
        let place = (set & ((1 << lane) - 1)).count_ones() as usize;
        if set >> lane & 1 != 0 {
            (table[set][2 * place], table[set][2 * place + 1]) =
                (2 * lane as u32, 2 * lane as u32 + 1);
        }
        case += 1;
    }
    table
};

/// # Safety
/// The word is readable and `out` has room.
#[inline(always)]
unsafe fn word(slot: Address, bounds: Span, out: *mut Address, len: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe {
        let word = slot.load();
        out.add(len).write(word);
        len + usize::from(bounds.contains(word))
    }
}

/// # Safety
/// The words are readable, and `out` has room for all of them. `wide` says that the processor has
/// AVX2 and POPCNT.
#[inline]
pub unsafe fn words(
    wide: bool,
    start: Address,
    words: usize,
    bounds: Span,
    out: *mut Address,
    mut len: usize,
) -> usize {
    let done = if wide && words >= 2 * LANES { words / LANES * LANES } else { 0 };
    // SAFETY: the caller's promise.
    unsafe {
        if done > 0 {
            len = vectors(start, done, bounds, out, len);
        }
        (done..words).fold(len, |len, number| word(start + number * WORD, bounds, out, len))
    }
}

/// # Safety
/// As for [`words`], and `words` is a multiple of [`LANES`].
#[target_feature(enable = "avx2,popcnt")]
unsafe fn vectors(
    start: Address,
    words: usize,
    bounds: Span,
    out: *mut Address,
    mut len: usize,
) -> usize {
    // AVX2 compares only signed numbers, so both sides are shifted by half the range.
    let shift = _mm256_set1_epi64x(i64::MIN.wrapping_sub(bounds.start.0 as i64));
    let limit = _mm256_set1_epi64x(i64::MIN.wrapping_add(bounds.len() as i64));
    for number in (0..words).step_by(LANES) {
        // SAFETY: the caller's promise. `len` grows no faster than `number`.
        unsafe {
            let vector = _mm256_loadu_si256((start + number * WORD).as_ptr());
            let inside = _mm256_cmpgt_epi64(limit, _mm256_add_epi64(vector, shift));
            let lanes = _mm256_movemask_pd(_mm256_castsi256_pd(inside)) as usize;
            let packing = _mm256_loadu_si256(PACKING[lanes].as_ptr().cast());
            _mm256_storeu_si256(out.add(len).cast(), _mm256_permutevar8x32_epi32(vector, packing));
            len += lanes.count_ones() as usize;
        }
    }
    len
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_keeps_exactly_the_words_within_bounds() {
        let bounds = Span::new(Address(1000), Address(2000));
        let values = [999, 1000, 1999, 2000, 0, usize::MAX, 1 << 63 | 1500, 1500];
        let input: Vec<_> = (0..250).map(|n| Address(values[(n * n / 7 + n / 3) % 8])).collect();
        let expected: Vec<_> =
            input.iter().copied().filter(|&word| bounds.contains(word)).collect();
        let (start, mut out) = (Address::of(input.as_ptr()), [Address::NULL; 250]);
        for wide in [false, is_x86_feature_detected!("avx2")] {
            // SAFETY: both buffers hold 250 words.
            let len = unsafe { words(wide, start, 250, bounds, out.as_mut_ptr(), 0) };
            assert_eq!(out[..len], expected);
        }
    }
}
