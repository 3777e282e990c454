#!/usr/bin/env bash
# The option `trace` writes whole JSON, whatever the program does.
source c-tests/support/cases.sh

file=$scratch/trace.json

# Usage: trace STEP...
trace() {
    TIDEMARK_OPTIONS=trace=$file,${options:-} run "$programs/inspect/traced" "$@"
}

# Usage: shows PATTERN...
shows() {
    run python3 c-tests/inspect/check_timeline.py "$file"
    expect_status 0
    expect_output "$@"
}

case_collections_have_phases_and_counters() {
    local heap
    for heap in blocks list; do
        options=heap=$heap trace begin allocate collect end
        shows "^$output on 1 threads" '^live bytes at the end: 32.....$' '^full$' '^prepare$' '^pause$' \
            '^stop$' '^scan roots$' '^mark$' '^clear weak references$' '^sweep$'
    done
}

case_minor_and_concurrent_collections_are_all_there() {
    options=generational=on,concurrent=on trace begin allocate end
    shows "^$output on"
}

case_each_thread_has_a_track() {
    trace begin thread collect thread end
    shows '^3 collections on 3 threads'
}

case_file_is_whole_without_gc_end() {
    trace begin collect collect die
    shows '^2 collections'
    trace begin die
    shows '^0 collections'
}

case_later_regions_go_on_in_the_same_file() {
    trace begin collect end begin end begin collect collect end
    shows '^3 collections'
}

case_file_outlasts_its_descriptor() {
    # The second time, the new descriptor is sure to get the number of the closed one.
    trace begin collect close collect close collect fork end
    expect_output '^tidemark: trace: another process writes'
    shows '^3 collections'
}

case_file_that_cant_be_found_again_is_reported_and_left_whole() {
    programs=$(realpath "$programs")
    (
        cd "$scratch"
        file=trace.json trace begin collect leave close collect end
        expect_output "^tidemark: trace: the program has closed \`trace.json\`" '^2 collections'
    )
    shows '^1 collections'
}

case_child_leaves_its_parents_file_alone() {
    trace begin collect collect fork collect end
    expect_output '^tidemark: trace: another process writes .*%p'
    shows '^3 collections on 1 threads'
}

case_process_id_in_the_name_gives_a_file_each() {
    file=$scratch/each-%p.json trace begin collect fork end
    local files=("$scratch"/each-[0-9]*.json)
    ((${#files[@]} == 2)) || fail "expected two files"
    for file in "${files[@]}"; do
        shows '^1 collections'
    done
}

case_unwritable_path_is_reported_and_the_program_goes_on() {
    file=$scratch/missing/trace.json trace begin collect end
    expect_status 0
    expect_output "^tidemark: trace: can't create .*missing/trace.json" '^1 collections'
}

case_full_disk_is_reported_and_leaves_whole_json() {
    trace begin fill end
    expect_output "^tidemark: trace: can't write" '^20 collections'
    shows '^[1-9] collections'
}

case_timeline_is_clean_under_valgrind() {
    TIDEMARK_OPTIONS=trace=$file run valgrind --error-exitcode=99 --leak-check=full \
        --errors-for-leak-kinds=all "$programs/inspect/traced" begin thread collect end
    expect_status 0
    shows '^2 collections'
}

case_libgc_program_is_traced_under_the_launcher() {
    seq -f '<p>paragraph <b>%g</b></p>' 20000 >"$scratch/page.html"
    HOME=$scratch TIDEMARK_OPTIONS=trace=$file run "${BUILD:-build}/tidemark-run" w3m -dump "$scratch/page.html"
    expect_status 0
    shows '^[1-9][0-9]* collections' '^mark$'
}

run_cases
