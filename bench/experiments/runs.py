"""Runs shoal-sim over several seeds, and remembers the reports for as long as the program stays the same."""

import hashlib
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Options = Mapping[str, float | str]
Report = dict[str, Any]


@dataclass(frozen=True)
class Sample:
    """The reports of one scenario, one for each seed."""

    reports: list[Report]

    def values(self, measure: str) -> list[float]:
        """`measure` is a section and a key, as in "traffic.delivery". Runs in which it is null are left out."""
        section, key = measure.split(".")
        found = (report.get(section, {}).get(key) for report in self.reports)
        return [value for value in found if value is not None]

    def mean(self, measure: str) -> float:
        values = self.values(measure)
        return statistics.fmean(values) if values else float("nan")


@dataclass(frozen=True)
class Simulator:
    program: Path
    cache: Path
    seeds: int
    jobs: int

    def sample(self, options: Options, costly: bool = False) -> Sample:
        """A costly scenario gets a third of the seeds."""
        seeds = range(1, (max(1, self.seeds // 3) if costly else self.seeds) + 1)
        with ThreadPoolExecutor(self.jobs) as pool:
            return Sample(list(pool.map(lambda seed: self._report({**options, "seed": seed}), seeds)))

    def _report(self, options: Options) -> Report:
        arguments = [f"--{name.replace('_', '-')}={value}" for name, value in sorted(options.items())]
        key = hashlib.sha256(self.program.read_bytes() + " ".join(arguments).encode())
        if "topology" in options:
            key.update(Path(str(options["topology"])).read_bytes())
        remembered = self.cache / f"{key.hexdigest()[:24]}.json"
        if not remembered.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            unfinished = remembered.with_suffix(".part")
            unfinished.write_text(json.dumps(self._run(arguments)))
            unfinished.rename(remembered)
        report: Report = json.loads(remembered.read_text())
        return report

    def _run(self, arguments: list[str]) -> Report:
        """Adds the section "usage": what the run took of this machine."""
        with subprocess.Popen([self.program, "--json", *arguments], stdout=subprocess.PIPE) as process:
            assert process.stdout is not None
            output = process.stdout.read()
            _, status, usage = os.wait4(process.pid, 0)
        if status != 0:
            sys.exit(f"{self.program} {' '.join(arguments)} failed")
        seconds = usage.ru_utime + usage.ru_stime
        print(f"{seconds:6.1f} s  {' '.join(arguments)}", file=sys.stderr)
        return {**json.loads(output), "usage": {"cpu_s": seconds, "peak_mib": usage.ru_maxrss / 1024}}
