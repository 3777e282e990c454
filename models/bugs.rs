//! These are the bugs that the tests plant in the library's code, to show that the models find them.

/// A bug replaces one expression in a source file with a wrong one.
pub struct Bug {
    /// The tests know the bug as the variant of `tidemark_models::Bug` that has this name.
    pub name: &'static str,
    pub file: &'static str,
    pub right: &'static str,
    /// This text follows `right` in the file. The two together must occur there exactly once.
    pub context: &'static str,
    pub wrong: &'static str,
}

const BARRIER: &str = "collector/references/barrier.rs";
const HANDSHAKE: &str = "threads/handshake.rs";
const WORKLIST: &str = "mark/global_worklist.rs";
const EVENT_COUNT: &str = "os/types/event_count.rs";
const LOCK: &str = "os/types/lock.rs";

pub const BUGS: &[Bug] = &[
    Bug {
        name: "NoSecondLook",
        file: BARRIER,
        right: "self.0.load(Relaxed) == published",
        context: ";",
        wrong: "true",
    },
    Bug {
        name: "SecondLookWithoutEpoch",
        file: BARRIER,
        right: "self.0.load(Relaxed) == published",
        context: ";",
        wrong: "self.0.load(Relaxed) as u8 == published as u8",
    },
    Bug {
        name: "NoFenceBeforeSecondLook",
        file: BARRIER,
        right: "fence(Acquire)",
        context: ";\n        let has_lasted",
        wrong: "",
    },
    Bug {
        name: "NoFenceAfterPublishing",
        file: BARRIER,
        right: "fence(Release)",
        context: ";",
        wrong: "",
    },
    Bug {
        name: "KeyIsNotReadAgain",
        file: BARRIER,
        right: "subject.key() == key",
        context: " &&",
        wrong: "true",
    },
    Bug {
        name: "UndecidedMarkIsBelieved",
        file: BARRIER,
        right: "is(Phase::Forked)",
        context: " => true",
        wrong: "is(Phase::Forked) || is(Phase::Undecided)",
    },
    Bug {
        name: "BlockingEndsWhileHeld",
        file: HANDSHAKE,
        right: "self.unpark()",
        context: ";\n        self.blocking.store(false",
        wrong: "",
    },
    Bug {
        name: "RelaxedStateChange",
        file: HANDSHAKE,
        right: "AcqRel",
        context: ", Acquire).is_ok()",
        wrong: "Relaxed",
    },
    Bug {
        name: "LastAnswerWakesNobody",
        file: HANDSHAKE,
        right: "futex::wake_one(&UNANSWERED)",
        context: ";",
        wrong: "",
    },
    Bug {
        name: "WithdrawnRequestStaysCounted",
        file: HANDSHAKE,
        right: "UNANSWERED.fetch_sub(1, AcqRel)",
        context: ";",
        wrong: "0",
    },
    Bug {
        name: "ResumeIsNotCounted",
        file: HANDSHAKE,
        right: "RESUMES.fetch_add(1, Release)",
        context: ";",
        wrong: "0",
    },
    Bug {
        name: "WakeUpIsNotPassedOn",
        file: HANDSHAKE,
        right: "patience > FIRST_TIMEOUT",
        context: " {",
        wrong: "false",
    },
    Bug {
        name: "DeferredSignalIsDropped",
        file: HANDSHAKE,
        right: "self.stop_late(id.get())",
        context: ";",
        wrong: "",
    },
    Bug {
        name: "SuspensionIsCheckedOnce",
        file: HANDSHAKE,
        right: "self.wait_out_pause()",
        context: ";\n        }",
        wrong: "return self.wait_out_pause()",
    },
    Bug {
        name: "IdleWithoutTheLock",
        file: WORKLIST,
        right: "self.lock()",
        context: ";\n            idle()",
        wrong: "return true",
    },
    Bug {
        name: "ClosingWithoutTheLock",
        file: WORKLIST,
        right: "self.lock()",
        context: ";\n        self.open.store(false",
        wrong: "self.open.store(false, Relaxed); \
                self.leader_events.wait_until(None, || self.busy.load(Acquire) == 0); \
                return",
    },
    Bug {
        name: "GreysAreNotGivenBack",
        file: WORKLIST,
        right: "marker.claim_for_others(marker.worklist.greys.len())",
        context: ";",
        wrong: "",
    },
    Bug {
        name: "OverflowIsNotReported",
        file: WORKLIST,
        right: "guarded.tasks.extend(&marker.worklist.tasks).is_err()",
        context: ";",
        wrong: "guarded.tasks.extend(&marker.worklist.tasks).is_err() && false",
    },
    Bug {
        name: "LastProgressIsNotCounted",
        file: WORKLIST,
        right: "count_progress(marker)",
        context: ";\n        guarded.findings",
        wrong: "",
    },
    Bug {
        name: "IdleHelperDoesNotNotify",
        file: WORKLIST,
        right: "self.leader_events.notify()",
        context: ";\n    }\n}",
        wrong: "",
    },
    Bug {
        name: "CountIsReadAfterTheCondition",
        file: EVENT_COUNT,
        right: "count",
        context: ", left));",
        wrong: "self.count()",
    },
    Bug {
        name: "RelaxedUnlock",
        file: LOCK,
        right: "Release",
        context: ") == CONTENDED",
        wrong: "Relaxed",
    },
];
