"""Whole commands on the germany case, beside other tools in the same run. Start it with scripts/bench."""

import importlib
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

RUNS = 5
FIXED = ["--method", "ked", "--textbook", "--variogram", "exponential:nugget=0.02,sill=0.1,range=90km"]


def measure(command: list[str]) -> tuple[float, float]:
    """The median seconds and the peak megabytes of a command."""
    seconds, megabytes = [], []
    for _ in range(RUNS):
        start = time.perf_counter()
        done = subprocess.run(["/usr/bin/time", "-f", "%M", *command], check=True, capture_output=True, text=True)
        seconds.append(time.perf_counter() - start)
        megabytes.append(int(done.stderr.split()[-1]) * 1024 / 1e6)
    return statistics.median(seconds), max(megabytes)


def main(binary: str, shared: Path) -> None:
    sys.path.insert(0, str(shared / "tools"))
    peers = importlib.import_module("peer_speed")
    case = shared / "data/cases/germany"
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out.nc")
        inputs = ["--radar", str(case / "radar.nc"), "--gauges", str(case / "gauges.csv"), "--offset", "50m"]
        seconds, megabytes = measure([binary, "merge", *inputs, "--out", str(out), *FIXED])
        merged = xr.load_dataset(out).isel(time=0)

    step = peers.Step(peers.Case(case, "1h"))
    peer_seconds, _ = peers.measure(step, "gstat-12-nearest")
    print(f"textbook KED: {seconds:.2f} s, {megabytes:.0f} MB")
    print(f"gstat-12-nearest: {peer_seconds:.2f} s, {peer_seconds / seconds:.1f} times as long")

    mean, variance = peers.blas_all_gauges(step, step.cells, step.radar)
    valid = np.isfinite(step.field)
    print(f"largest error of the estimate: {abs(merged.precipitation.values[valid] - mean.clip(0)).max():.1e} mm")
    print(f"largest error of the sd: {abs(merged.precipitation_sd.values[valid] / np.sqrt(variance) - 1).max():.3%}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
