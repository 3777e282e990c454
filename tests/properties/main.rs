//! Random programs run against the collector and against a model, which must agree.
//!
//! `operation` generates the programs, `model` knows what is reachable, `heap` wraps the C calls
//! and `driver` applies each operation to both and compares them. Runs are the same every time;
//! `TEST_SEED` picks other programs and `PROPTEST_CASES` more of them.

mod driver;
mod heap;
mod model;
mod operation;

use heap::Roots;
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng, TestRunner};
use std::cell::Cell;

const LONGEST_PROGRAM: usize = 250;

fn seeded_runner() -> TestRunner {
    let seed: u64 = std::env::var("TEST_SEED").map_or(0, |text| text.parse().unwrap());
    let rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(4));
    let config = ProptestConfig { failure_persistence: None, ..ProptestConfig::default() };
    TestRunner::new_with_rng(config, rng)
}

/// `stress` puts automatic collections between the explicit ones, at several rates.
fn agrees_with_model(roots: Roots, options: &str) {
    let stress = prop::sample::select(&[0, 1, 3, 17][..]);
    let program = prop::collection::vec(operation::any_operation(), 0..LONGEST_PROGRAM);
    let inputs = (stress, any::<bool>(), program);
    let forked = Cell::new(0);
    let result = seeded_runner().run(&inputs, |(stress, verify, program)| {
        let options = format!("{options},stress={stress},verify={verify}");
        forked.set(forked.get() + driver::run(roots, &options, &program));
        Ok(())
    });
    if let Err(failure) = result {
        panic!("{failure}");
    }
    assert_eq!(forked.get() > 0, options.contains("fork_marking=on"), "forked collections");
}

macro_rules! configurations {
    ($($name:ident: $options:literal,)*) => {$(
        mod $name {
            use super::*;

            #[test]
            fn precise_roots_keep_exactly_what_is_reachable() {
                agrees_with_model(Roots::Precise, $options);
            }

            #[test]
            fn conservative_roots_never_free_or_change_what_is_reachable() {
                agrees_with_model(Roots::Conservative, $options);
            }
        }
    )*};
}

// Options outlast a region, so each line sets all that any line changes.
configurations! {
    list: "heap=list,generational=off,concurrent=off,markers=1,fork_marking=off",
    blocks: "heap=blocks,generational=off,concurrent=off,markers=1,fork_marking=off",
    parallel: "heap=blocks,generational=off,concurrent=off,markers=2,fork_marking=off",
    generational: "heap=blocks,generational=on,concurrent=off,markers=1,fork_marking=off",
    concurrent: "heap=blocks,generational=off,concurrent=on,markers=1,fork_marking=off",
    generational_and_concurrent:
        "heap=blocks,generational=on,concurrent=on,markers=2,fork_marking=off",
    forked: "heap=blocks,generational=off,concurrent=on,markers=1,fork_marking=on",
}
