//! Backing off from a mode that doesn't pay, and trying it again less and less often.

/// A mode is tried again after at most this many full collections.
const LONGEST: u32 = 32;

#[derive(Default)]
pub struct Suspension {
    /// Full collections to go.
    left: u32,
    last_length: u32,
}

impl Suspension {
    pub fn is_over(&self) -> bool {
        self.left == 0
    }

    pub fn count_full_collection(&mut self) {
        self.left = self.left.saturating_sub(1);
    }

    pub fn impose(&mut self) {
        self.last_length = (2 * self.last_length).clamp(2, LONGEST);
        self.left = self.last_length;
    }

    /// The mode has paid, so its next failure is treated more lightly.
    pub fn relent(&mut self) {
        self.last_length /= 2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_failure_doubles_the_wait_up_to_a_limit() {
        let mut suspension = Suspension::default();
        let mut wait = || {
            suspension.impose();
            (1..).find(|_| {
                suspension.count_full_collection();
                suspension.is_over()
            })
        };
        assert_eq!([(); 7].map(|()| wait().unwrap()), [2, 4, 8, 16, 32, 32, 32]);
    }
}
