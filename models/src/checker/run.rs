//! These functions run a model and judge the outcome.
//!
//! Each test runs its model in a child process, which exits at the first panic. Unwinding would run
//! the library's destructors, which take locks and join threads in an execution that has ended.

use super::cell;
use super::execution::Execution;
use crate::Bug;
use std::env;
use std::process::{self, Command};

/// Loom's message begins with this if every thread that is left sleeps for ever.
pub const DEADLOCK: &str = "deadlock";

/// This environment variable is set in the child process.
const IS_CHILD: &str = "TIDEMARK_MODEL_CHILD";
/// This environment variable holds a number that is added to each model's bound.
const MORE_PREEMPTIONS: &str = "MORE_PREEMPTIONS";
/// The child's report is a line that begins with one of these.
const HELD: &str = "the model held in ";
const FAILED: &str = "the model failed: ";

/// An execution with more steps than this is taken to loop for ever.
const MOST_STEPS: usize = 4000;

/// Runs each execution of `model` in which threads are preempted at most `preemptions` times. A
/// switch from a thread that sleeps or has ended is no preemption.
pub fn explore(preemptions: usize, model: impl Fn() + Send + Sync + 'static) {
    assert!(env::var_os(IS_CHILD).is_some(), "a model runs under assert_holds or assert_finds");
    let more = env::var(MORE_PREEMPTIONS).map_or(0, |it| it.parse().expect(MORE_PREEMPTIONS));
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions + more);
    builder.max_branches = MOST_STEPS;
    // Loom takes these limits from the environment, and passes a model that reaches one.
    (builder.max_duration, builder.max_permutations) = (None, None);
    builder.check(move || {
        Execution::begin();
        model();
        Execution::end();
    });
}

/// Asserts that no execution that `models` explores fails.
pub fn assert_holds(models: impl FnOnce()) {
    let report = run_in_child(None, models);
    assert!(report.starts_with(HELD), "{report}");
}

/// Asserts that with `bug` planted an execution fails, with a message that begins with `reason`.
pub fn assert_finds(bug: Bug, reason: &str, models: impl FnOnce()) {
    let report = run_in_child(Some(bug), models);
    let is_found = report.strip_prefix(FAILED).is_some_and(|it| it.starts_with(reason));
    assert!(is_found, "{bug:?} should fail with \"{reason}\", but {report}");
}

/// Runs the calling test again in a child process, and returns the child's report.
fn run_in_child(bug: Option<Bug>, models: impl FnOnce()) -> String {
    if env::var_os(IS_CHILD).is_some() {
        run_and_exit(bug, models);
    }
    let thread = std::thread::current();
    let test = thread.name().expect("a test's thread is named after it");
    let child = Command::new(env::current_exe().expect("the tests can find their program"))
        .args(["--exact", test, "--nocapture"])
        .env(IS_CHILD, "1")
        .output()
        .expect("the tests can run their program");
    let output = String::from_utf8_lossy(&child.stderr);
    let Some(start) = output.find(HELD).or_else(|| output.find(FAILED)) else {
        panic!("the child gave no report, and ended with {}: {output}", child.status);
    };
    println!("{test}: {}", output[start..].trim_end());
    output[start..].to_owned()
}

fn run_and_exit(bug: Option<Bug>, models: impl FnOnce()) -> ! {
    if let Some(bug) = bug {
        bug.plant();
    }
    std::panic::set_hook(Box::new(|panic| {
        let reason = match cell::being_checked() {
            Some(name) => format!("a data race on {name}"),
            None => panic.payload_as_str().unwrap_or_default().to_owned(),
        };
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        eprintln!("{FAILED}{reason} (in execution {}, at {place})", Execution::count());
        process::exit(1);
    }));
    models();
    assert!(Execution::count() > 0, "the test explores no model");
    eprintln!("{HELD}{} executions", Execution::count());
    process::exit(0);
}
