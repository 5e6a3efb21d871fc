"""strace lists the system calls by which a program changes a folder, and then makes any one of them go wrong."""

import collections
import re

WRITING_CALLS = "mkdir,mkdirat,chmod,fchmodat,openat,fchmod,write,fsync,rename,renameat,renameat2,unlink,unlinkat"
FAULTS = {"kill": "signal=KILL", "full disk": "error=ENOSPC"}


def strace(log, fault=None, step=None):
    """The words that go before a command."""
    injection = ["--inject", f"{step[0]}:{FAULTS[fault]}:when={step[1]}"] if fault else []
    # LeakSanitizer cannot run under a tracer.
    return ["env", "ASAN_OPTIONS=detect_leaks=0", "strace", "--output", log, "--decode-fds", "--trace", WRITING_CALLS,
            *injection]


def writing_steps(log, folder):
    """Each as the name of a call and its number among those of that name."""
    counts = collections.Counter()
    steps = []
    for line in log.read_text().splitlines():
        if call := re.match(r"(\w+)\(", line):
            counts[call[1]] += 1
            if str(folder) in line and "O_RDONLY" not in line:
                steps.append((call[1], counts[call[1]]))
    return steps


def struck(log):
    return bool(re.search("INJECTED|killed by SIGKILL", log.read_text()))
