"""The Python package beside the command, on emilia. It is installed from this clone into an empty environment, and
run from outside the clone. Start it with scripts/bench; a third argument is what pip is to install instead.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import inputs_of, measure

COMPARISON = """
import statistics, sys, time, warnings
import pandas as pd, xarray as xr, rainmerge

warnings.simplefilter("ignore")
case, expected = sys.argv[1], xr.load_dataset(sys.argv[2])
seconds = []
for _ in range(7):
    start = time.perf_counter()
    radar, gauges = xr.open_dataset(f"{case}/radar.nc"), pd.read_csv(f"{case}/gauges.csv")
    merged = rainmerge.merge(radar, gauges, step="15m", members=20)
    seconds.append(time.perf_counter() - start)
fields = "precipitation", "precipitation_sd", "precipitation_ensemble"
assert all(merged[name].isnull().equals(expected[name].isnull()) for name in fields)
print(statistics.median(seconds), max(float(abs(merged[name] - expected[name]).max()) for name in fields))
"""


def main(binary: str, case: Path, package: str, folder: Path) -> None:
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    python = folder / "venv/bin/python"
    subprocess.run([python, "-m", "pip", "install", "--quiet", package], check=True)
    out = folder / "out.nc"
    command, _ = measure(binary, "merge", *inputs_of(case), "--step", "15m", "--members", 20, "--out", out, runs=7)
    printed = subprocess.check_output([python, "-I", "-c", COMPARISON, case, out], cwd=folder)
    seconds, miss = map(float, printed.split())
    print(f"the command {command:.2f} s, the package {seconds:.2f} s ({seconds / command:.2f} times)")
    print(f"largest difference: {miss:.1e} mm")


if __name__ == "__main__":
    to_install = sys.argv[3] if sys.argv[3:] else str(Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as name:
        main(sys.argv[1], Path(sys.argv[2], "data/cases/emilia").resolve(), to_install, Path(name))
