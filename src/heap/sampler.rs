//! Choosing the allocations that a profile records.
//!
//! Every allocated byte is as likely to be chosen as any other, whatever came before, so no rhythm
//! of the program's can bias the result. A run of cells knows ahead how many it may hand out before
//! the next chosen one, and stops there. So the fast path has nothing to count.

pub struct Sampler {
    /// The mean distance between samples, in bytes.
    rate: f64,
    random: u64,
    /// How many objects the one just chosen stands for.
    weight: Option<f64>,
}

impl Sampler {
    pub fn new(rate: usize, seed: u64) -> Self {
        Self { rate: if rate > 1 { rate as f64 } else { 0.0 }, random: seed, weight: None }
    }

    /// How many objects of this size pass before one is chosen.
    pub(super) fn gap(&mut self, size: usize) -> u32 {
        // SplitMix64, by Steele, Lea and Flood.
        self.random = self.random.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.random ^ self.random >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        let uniform = ((mixed >> 11) + 1) as f64 / (1u64 << 53) as f64;
        (-logarithm(uniform) * self.rate / size.max(1) as f64) as u32
    }

    pub(super) fn choose(&mut self, size: usize) {
        self.weight = Some(1.0 / chance(size.max(1) as f64 / self.rate));
    }

    /// Decides about an object that comes from no run.
    pub fn consider(&mut self, size: usize) {
        if self.gap(size) == 0 {
            self.choose(size);
        }
    }

    /// If the last allocation was chosen, returns how many objects it stands for.
    pub fn take_weight(&mut self) -> Option<f64> {
        self.weight.take()
    }
}

/// Returns `x.ln()` for a positive `x`. This function and [`chance`] keep the library from needing
/// libm.
fn logarithm(x: f64) -> f64 {
    let exponent = (x.to_bits() >> 52) as f64 - 1023.0;
    let mantissa = f64::from_bits(x.to_bits() & ((1 << 52) - 1) | 1f64.to_bits());
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let series = (0..12).rev().fold(0.0, |sum, k| sum * z * z + 1.0 / f64::from(2 * k + 1));
    exponent * std::f64::consts::LN_2 + 2.0 * z * series
}

/// `1 - (-x).exp()`: the chance of a sample in a stretch where `x` are expected.
fn chance(x: f64) -> f64 {
    const HALVINGS: u32 = 32;
    let tiny = (x / (1u64 << HALVINGS) as f64).min(1.0);
    (0..HALVINGS).fold(tiny, |half, _| half * (2.0 - half))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_arithmetic_agrees_with_libm() {
        for x in [1e-12, 1e-5, 0.3, 0.999, 1.0, 7.5, 1e4] {
            assert!((logarithm(x) - x.ln()).abs() < 1e-9, "{x}");
            assert!((chance(x) / -(-x).exp_m1() - 1.0).abs() < 1e-6, "{x}");
        }
    }

    #[test]
    fn weights_add_up_to_the_objects_that_passed() {
        for (rate, size) in [(1, 16), (4096, 16), (4096, 3000), (4096, 1 << 20)] {
            let (mut sampler, mut passed, mut estimate) = (Sampler::new(rate, 1), 0.0, 0.0);
            for _ in 0..100_000 {
                passed += f64::from(sampler.gap(size)) + 1.0;
                sampler.choose(size);
                estimate += sampler.take_weight().unwrap();
            }
            assert!((estimate / passed - 1.0).abs() < 0.02, "{rate} {size}");
        }
    }
}
