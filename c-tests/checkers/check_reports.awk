# Reads what a checker says about programs/misuse.c. See check_reports.

function complain(message) {
    print message
    failed = 1
}

function end_stack() {
    if (stack != "")
        complain("a stack ends at line " NR " without reaching the program")
    stack = ""
}

BEGIN { MOST_LINES = 4 }

/Invalid (read|write)|ERROR: AddressSanitizer/ { reports++ }
/ 1 bytes (before a block of size 40 alloc|(to the left of|before) 40-byte region)/ { underflows++ }
/ 8 bytes inside (a block of size 40 free|of 40-byte region)/ { late_reads++ }
/^[0-9]+ underflows, [0-9]+ late reads$/ { made_underflows = $1; made_late_reads = $3 }

/ (at|by) 0x|^ +#[0-9]+ 0x/ {
    if (stack != "" && / misuse_| collect \(misuse/) {
        if (lines > longest[stack])
            longest[stack] = lines
        stack = ""
    } else if (!/ at 0x| #0 |vg_replace_malloc|vgpreload/) {
        lines++
    }
    next
}

{ end_stack() }
/alloc'd( at)?$|allocated by thread/ { stack = "allocation"; lines = 0 }
/free'd$|^freed by thread/ { stack = "free"; lines = 0 }

END {
    end_stack()
    if (!underflows || underflows != made_underflows)
        complain((underflows + 0) " of " made_underflows " underflows are reported as such")
    if (!late_reads || late_reads != made_late_reads)
        complain((late_reads + 0) " of " made_late_reads " late reads are reported as such")
    if (reports != made_underflows + made_late_reads)
        complain("there are " reports " reports")
    for (stack in longest) {
        print "most lines of ours in a stack of " stack ": " longest[stack]
        failed = failed || longest[stack] > MOST_LINES
    }
    exit failed
}
