#!/usr/bin/env bash
# Allocation profiles tell the truth, as `go tool pprof` reads them.
source c-tests/support/cases.sh

root=$PWD
build=$(realpath "${BUILD:-build}")
source=$root/c-tests/inspect/programs/profiled.c
program=$build/c-tests/inspect/profiled
plugin=$build/c-tests/lib/libprofiled.so
shared=(-L"$build" -ltidemark "-Wl,-rpath,$build")
exact=profile_rate=1,roots=precise
file=out.pprof
MIB=$((1 << 20))

export HOME=$scratch GOCACHE=$scratch/go GOPROXY=off GOTOOLCHAIN=local

# Each case works in a directory of its own.
enter() {
    cd "$(mktemp -d -p "$scratch")" || exit
}

# Usage: compile FLAG...
compile() {
    program=$PWD/variant
    cc -g -I"$root/include" "$source" "$@" -pthread -ldl -o "$program"
}

# Usage: profile OPTIONS STEP...
profile() {
    TIDEMARK_OPTIONS=profile=$file,$1 run "$program" "${@:2}"
    expect_status 0
}

# Usage: pprof FLAG...
pprof() {
    run go tool pprof -nodefraction=0 "$@" "$file"
    expect_status 0
}

# Usage: tabulate [FLAG...]
# Leaves a line in $output for each function that allocates: its name, the objects and bytes that it
# has allocated, and those in use.
tabulate() {
    local column tops=
    for column in alloc_objects alloc_space inuse_objects inuse_space; do
        pprof -top -unit=B -sample_index=$column "$@"
        tops+=$output$'\n'
    done
    output=$(awk '/flat%/ { column++ }
        $2 ~ /[0-9]%$/ && $1 + 0 > 0 { names[$6]; value[$6, column] += $1 }
        END {
            for (name in names)
                printf "%s %.0f %.0f %.0f %.0f\n", name,
                    value[name, 1], value[name, 2], value[name, 3], value[name, 4]
        }' <<<"$tops" | LC_ALL=C sort)
}

# Usage: has_known_totals [TIMES [FLAG...]]
# The profile has what the step `known` allocates, and nothing else.
has_known_totals() {
    local expected
    expected=$(awk -v n="${1:-1}" '{ print $1, n * $2, n * $3, n * $4, n * $5 }' <<'END'
make_atomic 10 1000 10 1000
make_freed 1000 24000 0 0
make_garbage 1000 40000 0 0
make_large 10 3000010 10 3000010
make_longer 10 50000 10 50000
make_others 50 2000 50 2000
make_short 10 200 0 0
make_small 1000 24000 1000 24000
END
    )
    tabulate "${@:2}"
    [[ $output == "$expected" ]] || fail "expected"$'\n'"$expected"$'\n'
}

# Usage: estimates FUNCTION SIZE BYTES PERCENT [in-use]
# By Chernoff's bound, 2048 samples are 15% off, or 512 are 30% off, in less than one run of 10^8.
estimates() {
    awk -v name="$1" -v size="$2" -v bytes="$3" -v percent="$4" -v first="${5:+2}" '
        function near(value) { return (value / bytes - 1) ^ 2 < (percent / 100) ^ 2 }
        $1 == name { found = near($(2 + first) * size) && near($(3 + first)) }
        END { exit !found }' <<<"$output" || fail "expected $3 bytes ${5:-allocated} for $1, within $4%"
}

# Usage: alternating_sites_have BYTES
alternating_sites_have() {
    tabulate
    estimates make_left 24 "$1" 15
    estimates make_right 24 "$1" 15
}

# Usage: await COMMAND...
await() {
    local tries
    for ((tries = 0; tries < 400; tries++)); do
        "$@" && return
        sleep 0.05
    done
    output=$(cat log) fail "expected that $* would hold"
}

# Usage: start OPTIONS COMMAND...
# The command's input is descriptor 3, and ends with `finish` or with the case.
start() {
    mkfifo input
    : >log
    TIDEMARK_OPTIONS=$1 timeout 60 "${@:2}" <input >log 2>&1 &
    started=$!
    exec 3>input
    status=0
}

finish() {
    exec 3>&-
    status=0
    wait "$started" || status=$?
    output=$(cat log)
    expect_status 0
}

# Sets $id to the process id that the program prints.
await_id() {
    await grep -qxE '[0-9]+' log
    id=$(grep -xE -m 1 '[0-9]+' log)
}

# Usage: ask [FILE]
# Signals the program, and waits for its files.
ask() {
    await_id
    file=${1:-tidemark-$id.pprof}
    kill -USR2 "$id"
    await test -e "$file.heapsnapshot"
}

# Usage: snapshot_has FILE NAME COUNT
snapshot_has() {
    # shellcheck disable=SC2016 # The variables are jq's.
    run jq --arg name "$2" '.snapshot.meta.node_fields as $fields | . as $all
        | [range($fields | index("name"); .nodes | length; $fields | length)
            | select($all.strings[$all.nodes[.]] == $name)] | length' "$1"
    expect_output "^$3$"
}

case_totals_are_exact_at_rate_1() {
    enter
    profile $exact begin known end
    has_known_totals
}

case_totals_are_exact_on_the_list_heap() {
    enter
    profile $exact,heap=list begin known end
    has_known_totals
}

case_totals_are_exact_with_threads() {
    enter
    # Until it is kept, only a thread's registers hold its new object while another thread collects.
    profile profile_rate=1 begin known-threads precise end
    has_known_totals 4
}

case_resized_object_is_in_use_once_at_its_last_size() {
    enter
    profile $exact begin grow=4000000 write=grown.pprof shrink=2500000 end
    file=grown.pprof tabulate
    expect_output '^grow [0-9]+ [0-9]+ 1 4000000$'
    tabulate
    expect_output ' 1 2500000$'
}

case_samples_outlive_minor_and_concurrent_collections() {
    enter
    profile profile_rate=4K,generational=on,concurrent=on begin hoard=$((8 * MIB)) \
        alternate=$((32 * MIB)) end
    tabulate
    estimates make_kept 5000 $((8 * MIB)) 30 in-use
    expect_output '^make_left [0-9]+ [0-9]+ [0-9]{1,3} '
}

case_alternating_sites_of_one_size_are_each_estimated() {
    enter
    profile '' begin alternate=$((1024 * MIB)) end
    alternating_sites_have $((1024 * MIB))
    pprof -raw
    expect_output '^Period: 524288$'
}

case_large_objects_and_those_in_use_are_estimated() {
    enter
    profile '' begin big=$((1024 * MIB)) hoard=$((256 * MIB)) end
    tabulate
    estimates make_big 400000 $((1024 * MIB)) 15
    estimates make_kept 5000 $((256 * MIB)) 30 in-use
}

case_estimates_hold_with_threads() {
    enter
    profile profile_rate=32K begin alternate-threads=$((16 * MIB)) end
    alternating_sites_have $((64 * MIB))
}

case_estimates_hold_on_the_list_heap() {
    enter
    profile profile_rate=2K,heap=list begin alternate=$((4 * MIB)) end
    alternating_sites_have $((4 * MIB))
}

case_inline_allocation_is_sampled_and_put_down_to_its_caller() {
    enter
    compile -O2 -DGC_INLINE "${shared[@]}"
    profile $exact begin known end
    has_known_totals
    profile profile_rate=32K begin alternate=$((64 * MIB)) end
    alternating_sites_have $((64 * MIB))
}

case_stacks_have_functions_and_lines_without_frame_pointers() {
    enter
    compile -O2 -fomit-frame-pointer "${shared[@]}"
    profile $exact begin known end
    pprof -traces -lines -focus=make_small
    local site
    for site in make_small known; do
        expect_output " $site .*profiled.c:$(grep -n "line of $site " "$source" | cut -d: -f1)$"
    done
    output=$(grep -A2 ' make_small ' <<<"$output" | sed -E 's/^ *([0-9.]+k?B)? +(\w+).*/\2/' | xargs)
    expect_output '^make_small known main$'
}

case_deep_stack_keeps_its_innermost_64_frames() {
    enter
    profile $exact begin deep end
    pprof -traces
    expect_output '24B +make_small$'
    [[ $(grep -c ' descend$' <<<"$output") == 63 ]] || fail "expected 63 callers"
}

case_static_library_leaves_its_own_frames_out() {
    enter
    compile -O2 "$build/libtidemark.a" -lm
    profile $exact begin known end
    has_known_totals
}

case_names_are_in_the_file() {
    enter
    profile $exact begin known end
    has_known_totals 1 -symbolize=none
}

case_shared_library_is_named_whether_open_or_closed() {
    enter
    local last
    for last in id close; do
        profile $exact begin open="$plugin" $last end
        tabulate -symbolize=none
        expect_output '^in_plugin 50 3600 50 3600$'
        pprof -traces -lines
        expect_output ' in_plugin .*libprofiled.c:[0-9]+$' ' open_plugin '
    done
}

case_library_in_the_place_of_a_closed_one_has_its_own_names() {
    enter
    local name
    for name in first other; do
        cc -g -fPIC -shared -I"$root/include" -DSITE=in_$name "$root/c-tests/inspect/libprofiled.c" \
            -o $name.so
    done
    profile $exact begin open=./first.so close open=./other.so close end
    tabulate
    expect_output '^in_first 50 3600 50 3600$' '^in_other 50 3600 50 3600$'
}

case_exit_without_gc_end_writes_the_profile() {
    enter
    profile $exact begin known
    has_known_totals
}

case_path_has_the_process_id_and_starts_where_the_region_began() {
    enter
    mkdir elsewhere
    file=out-%p.pprof profile $exact begin known cd=elsewhere end id
    file=out-$output.pprof has_known_totals
}

case_gc_write_profile_collects_and_sampling_goes_on() {
    enter
    profile $exact begin known write=early.pprof known end
    expect_output '^gc_write_profile: 0'
    file=early.pprof has_known_totals
    has_known_totals 2
}

case_gc_write_profile_fails_if_nothing_is_sampled() {
    enter
    TIDEMARK_OPTIONS='' run "$program" begin known write=$file end
    expect_output '^gc_write_profile: -1, Invalid argument' '^tidemark: .*profile_rate'
    [[ ! -e $file ]] || fail "expected no file"
}

case_unwritable_path_is_reported_and_the_program_goes_on() {
    enter
    file=missing/last.pprof profile $exact begin known write=missing/now.pprof end collections
    expect_output '^gc_write_profile: -1, No such file' "^tidemark: .*can't write .*now.pprof" \
        "^tidemark: .*can't write .*last.pprof" 'collections$'
}

case_failed_write_leaves_the_old_file_and_no_other() {
    enter
    echo old >$file
    profile $exact begin known fill write=$file end
    expect_output '^gc_write_profile: -1, File too large'
    [[ $(cat $file) == old && $(ls -A) == "$file" ]] || fail "expected only the old file"
}

case_why_alive_and_snapshots_name_the_allocating_function() {
    enter
    profile $exact begin known why snapshot=heap.json end
    expect_output '\(object from make_small, [0-9]+ bytes\)$'
    snapshot_has heap.json 'object from make_small' 1000
    snapshot_has heap.json 'atomic from make_atomic' 10
    snapshot_has heap.json 'other from make_others' 10
}

case_stripped_program_is_named_by_offsets_that_addr2line_knows() {
    enter
    strip -o stripped "$program"
    program=./stripped profile $exact begin known why end
    expect_output '\(object from stripped\+0x[0-9a-f]+, '
    run addr2line -f -e "$program" "$(grep -oP 'from stripped\+\K\w+' <<<"$output")"
    expect_output '^make_small$'
}

case_deleted_or_ruined_binary_costs_only_the_names() {
    enter
    local original=$program program=./copy ruin
    for ruin in deleted empty garbage truncated bad_tables; do
        install "$original" copy
        case $ruin in
        empty) ;;
        garbage) yes | head -c 100000 ;;
        truncated) head -c 5000 copy ;;
        bad_tables) head -c 64 copy && tr '\0' '\377' </dev/zero | head -c 200000 ;;
        esac >replacement
        profile $exact begin known "$([[ $ruin == deleted ]] && echo delete || echo replace)=copy" why end
        expect_output '\(object from (copy\+0x[0-9a-f]+|make_small), '
        pprof -top -sample_index=alloc_objects
        expect_output ' of 3090 total$'
    done
}

case_signal_writes_both_files_of_an_idle_program_without_collecting() {
    enter
    start $exact,profile_signal=usr2 "$program" begin known collections id idle collections end
    ask
    has_known_totals
    snapshot_has "$file.heapsnapshot" 'object from make_small' 1000
    rm "$file" "$file.heapsnapshot"
    ask
    finish
    [[ $(tail -n 1 log) == "$(head -n 1 log)" ]] || fail "expected no collection"
}

case_forked_child_answers_the_signal() {
    enter
    start $exact,profile_signal=usr2 "$program" begin known fork known id idle end
    ask
    has_known_totals 2
    finish
}

case_signal_after_the_region_does_not_end_the_program() {
    enter
    start profile_signal=usr2 "$program" begin end id idle
    await_id
    kill -USR2 "$id"
    await grep -q '^tidemark: profile_signal: ' log
    finish
}

case_signal_after_dlclose_does_not_end_the_program() {
    enter
    start profile_signal=usr2 python3 -c '
import ctypes, _ctypes, os, sys
library = ctypes.CDLL(sys.argv[1])
library.gc_begin()
library.gc_end()
_ctypes.dlclose(library._handle)
print(os.getpid(), flush=True)
sys.stdin.read()' "$build/libtidemark.so"
    await_id
    kill -USR2 "$id"
    await grep -q '^tidemark: profile_signal: ' log
    finish
}

case_libgc_program_answers_the_signal_under_the_launcher() {
    enter
    # shellcheck disable=SC2016 # The inner shell's id becomes the program's.
    start profile=$file,profile_rate=4K,profile_signal=usr2 \
        sh -c 'echo $$; exec "$0" w3m -T text/html -dump' "$build/tidemark-run"
    # This is more than a pipe holds, so the program has begun to read when it returns.
    seq -f '<p>paragraph <b>%g</b></p>' 5000 >&3
    ask $file
    tabulate
    expect_output '^[^ ]+ [0-9]+ [0-9]+ [1-9]'
    expect_no_output '^(GC_|gc_|libgc|.*tidemark)'
    finish
    expect_output '^paragraph 5000$'
}

case_profile_is_clean_under_valgrind() {
    enter
    TIDEMARK_OPTIONS=profile=$file,$exact run valgrind --error-exitcode=99 --leak-check=full \
        --errors-for-leak-kinds=all "$program" begin known why write=now.pprof snapshot=heap.json end
    expect_status 0
    has_known_totals
}

run_cases
