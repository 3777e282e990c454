//! Why a collection can't go on, and what can be done about it.

use super::Parts;
use crate::collector::pacer::FallbackReason;
use crate::os::{TrackingLost, report};
use crate::roots::Missing;
use crate::threads::Silent;

pub enum AbortReason {
    Silent(Silent),
    Roots(Missing),
    TrackingLost,
    /// The collection can't go on in the way that it has begun.
    FallBack(FallbackReason),
    /// An embedder has asked for that.
    GivenUp,
}

/// What a collection that meets the same heap has to do differently.
pub enum Remedy {
    TryAgain,
    StopTheWorld(FallbackReason),
    /// Nothing would help. If the program is at fault, that has been reported.
    None,
}

impl From<TrackingLost> for AbortReason {
    fn from(_: TrackingLost) -> Self {
        Self::TrackingLost
    }
}

impl From<FallbackReason> for AbortReason {
    fn from(why: FallbackReason) -> Self {
        Self::FallBack(why)
    }
}

impl AbortReason {
    /// Removes the cause, if that is possible.
    pub fn clear_away(self, parts: &mut Parts<'_>) -> Remedy {
        match self {
            Self::TrackingLost => {
                parts.pacer.lose_tracking(parts.heap);
                match parts.pacer.keeps_losing_tracking() {
                    true => Remedy::StopTheWorld(FallbackReason::TrackingLost),
                    false => Remedy::TryAgain,
                }
            }
            Self::FallBack(why) => Remedy::StopTheWorld(why),
            Self::Silent(Silent::Gone(thread)) => {
                parts.forget_thread(thread);
                Remedy::TryAgain
            }
            Self::Silent(Silent::Deaf) | Self::GivenUp => Remedy::None,
            Self::Roots(missing) => {
                report!("{missing}");
                Remedy::None
            }
        }
    }
}
