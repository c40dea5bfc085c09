"""Whole commands on the germany case, beside other tools in the same run. Start it with scripts/bench."""

import importlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from common import inputs_of, measure

FIXED = ["--method", "ked", "--textbook", "--variogram", "exponential:nugget=0.02,sill=0.1,range=90km"]
WORK = {
    "ked with 50 members": ["--method", "ked", "--members", "50"],
    "auto": [],
    "auto with 50 members": ["--members", "50"],
    "todini": ["--method", "todini"],
}


def main(binary: str, shared: Path, out: Path) -> None:
    sys.path.insert(0, str(shared / "tools"))
    peers = importlib.import_module("peer_speed")
    vars(peers)["gridpp"] = importlib.import_module("gridpp")
    merge = [binary, "merge", *inputs_of(shared / "data/cases/germany"), "--offset", "50m", "--out", out]
    for name, flags in (WORK | {"textbook KED": FIXED}).items():
        seconds, megabytes = measure(*merge, *flags)
        alone, _ = measure(*merge, *flags, runs=1, threads=1)
        print(f"{name}: {seconds:.2f} s, {megabytes:.0f} MB; {alone:.2f} s on one core", flush=True)

    step = peers.Step(peers.Case(shared / "data/cases/germany", "1h"))
    for name in ("gstat-12-nearest", "gridpp-12-nearest", "fft-50-members"):
        print(f"{name}: {peers.measure(step, name)[0]:.2f} s", flush=True)

    merged, valid = xr.load_dataset(out).isel(time=0), np.isfinite(step.field)
    mean, variance = peers.blas_all_gauges(step, step.cells, step.radar)
    print(f"largest error of the estimate: {abs(merged.precipitation.values[valid] - mean.clip(0)).max():.1e} mm")
    print(f"largest error of the sd: {abs(merged.precipitation_sd.values[valid] / np.sqrt(variance) - 1).max():.3%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], Path(sys.argv[2]), Path(folder, "out.nc"))
