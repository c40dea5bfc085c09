"""Two programs on real cases, with every method: python benches/compare.py BEFORE AFTER SHARED_DIR

It fails unless they give the same fields, members and account, to rounding. They take turns, and are timed.
"""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from common import inputs_of, measure, write_made_up_case

CASES = {
    "germany": ["--offset", "50m"],
    "emilia": [],
    "gothenburg": ["--from", "2015-07-26T00:00:00Z", "--to", "2015-07-27T12:00:00Z"],
}
STAGES = "quality,clutter,advection,alignment,transform,carry-over"
# Paths that the plain methods do not take.
VARIANTS = [
    "--method auto --without transform",
    "--method auto --generator radar",
    "--method auto --step 10m",
    "--method ked --textbook",
    "--method ked --anisotropy",
    "--method ked-nsv --covariate radar --covariate mean-residual",
    *(f"--method {name} --with {STAGES}" for name in ("ok", "ked", "ked-nsv", "todini", "cokriging", "kalman")),
]
# A member is stored with 15 bits of mantissa, so rounding can move it by one of those.
RELATIVE, ABSOLUTE_MM = 2**-14, 1e-5


def runs(binary: str, shared: Path, folder: Path) -> Iterator[tuple[str, list[object], str]]:
    help_text = subprocess.check_output([binary, "merge", "--help"], text=True)
    (listed,) = re.findall(r"(auto, radar.*?);", help_text, re.DOTALL)
    methods = [f"--method {name}" for name in re.findall(r"[\w-]+", listed) if name != "or"]
    for case, flags in CASES.items():
        for variant in methods + (VARIANTS if case == "gothenburg" else []):
            yield case, [*inputs_of(shared / "data/cases" / case), *flags], variant
    large = write_made_up_case(folder, 400, 300, 3000, hours=2)
    for variant in "--method auto", "--method ked", "--method ok":
        yield "3,000 made-up gauges", large, variant


def have_same_account(before: Path, after: Path) -> bool:
    """The later program may have more to say, but no less."""
    steps = (map(json.loads, report.read_text().splitlines()) for report in (before, after))
    for old, new in zip(*steps, strict=True):
        old_codes, new_codes = ({note["code"] for note in step["notes"]} for step in (old, new))
        if (old["method"], old["gauges_used"]) != (new["method"], new["gauges_used"]) or old_codes - new_codes:
            return False
    return True


def main(binaries: list[str], shared: Path, folder: Path) -> bool:
    are_same, totals = True, np.zeros(2)
    for case, inputs, variant in runs(binaries[0], shared, folder):
        seconds = []
        for number, binary in enumerate(binaries):
            files = "--out", folder / f"{number}.nc", "--report", folder / f"{number}.json"
            seconds.append(measure(binary, "merge", *inputs, *variant.split(), "--members", 4, *files, runs=1)[0])
        totals += seconds
        before, after = (xr.load_dataset(folder / f"{number}.nc") for number in (0, 1))
        names = "precipitation", "precipitation_sd", "precipitation_ensemble"
        is_same = have_same_account(folder / "0.json", folder / "1.json") and all(
            np.allclose(after[name], before[name], RELATIVE, ABSOLUTE_MM, equal_nan=True) for name in names
        )
        are_same &= is_same
        largest = ", ".join(f"{float(abs(after[name] - before[name]).max()):.1e}" for name in names)
        verdict = "same" if is_same else "DIFFERENT"
        print(f"{case} {variant}: {verdict} ({largest} mm), {seconds[0]:.2f} s and {seconds[1]:.2f} s", flush=True)
    print(f"in all: {totals[0]:.1f} s before, and {totals[1]:.1f} s after")
    return are_same


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(sys.argv[1:3], Path(sys.argv[3]), Path(scratch)) else "the programs differ")
