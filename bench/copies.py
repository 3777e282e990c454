"""The section on the memory that forked marking takes, with the copy of the process."""

import suite
from measure import number, ratio, table
from report import Findings, Section, jobs, titled
from results import Results

LARGE_HEAPS = [suite.REWRITE, suite.STEADY, suite.SERVICE_MEDIUM, suite.SERVICE]


def totals(results: Results) -> Findings:
    rows = []
    for workload in LARGE_HEAPS:
        if results.of(workload, suite.FORKED):
            alone = results.median("peak_mib", workload, suite.FORKED)
            total = results.median("total_mib", workload, suite.FORKED)
            libgc = results.median("peak_mib", workload, suite.LIBGC)
            cells = (alone, total, ratio(total, alone), ratio(total, libgc))
            rows.append([workload.name, *map(number, cells)])
    header = ["Workload", "Program (MiB)", "With the copy (MiB)", "÷ program", "÷ libgc"]
    tables = [titled("Peak memory of forked marking", table(header, rows))] if rows else []
    return Findings(tables, [])


SECTIONS = [Section("copies", jobs(LARGE_HEAPS, suite.FORKED, suite.LIBGC), totals)]
