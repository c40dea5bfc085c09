"""The next hour's rain over catchments in the twin, with and without gauges. Start it with scripts/bench.

The radar has every fault of the twin. A nowcast starts at each of five full hours, and is scored against the true rain
over all squares of 400 km². `hours` counts those that have a nowcast both ways.
`SEEDS` lists other seeds.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from twin import Twin
from twin_world import START, Row, hourly, squares, write

SEEDS = [int(seed) for seed in os.environ.get("SEEDS", "1 2 3").split()]
HOURS = range(1, 6)
STARTS = "radar", "merged"
SIDE_KM = 20


def next_hour(twin: Twin, hour: int, step: str, with_gauges: bool) -> np.ndarray | None:
    """Each member's means over the squares, or None where the radar is in doubt."""
    out, end = twin.folder / "nowcast.nc", START + pd.Timedelta(hours=hour)
    gauges = ["--gauges", twin.folder / "gauges.csv"] if with_gauges else []
    flags = ["--step", step, "--lead", "1h", "--to", f"{end:%Y-%m-%dT%H:%MZ}", "--seed", twin.seed, "--out", out]
    command = [twin.binary, "nowcast", "--radar", twin.folder / "radar.nc", *gauges, *flags]
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True)
    if "the radar is in doubt" in done.stderr:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return squares(xr.load_dataset(out).precipitation_ensemble.values.sum(0), SIDE_KM)


def scores(truth: np.ndarray, members: np.ndarray) -> Row:
    """`members` has one more axis than `truth`, in front. `cover90` is where the truth or the mean has 0.5 mm."""
    count, mean = len(members), members.mean(0)
    between = abs(members[:, None] - members).sum((0, 1)) / (count * (count - 1))
    low, high = np.quantile(members, [0.05, 0.95], axis=0, method="weibull")
    return dict(
        crps=np.mean(abs(members - truth).mean(0) - between / 2),
        rmse=np.sqrt(np.mean((mean - truth) ** 2)),
        cover90=((low <= truth) & (truth <= high))[np.maximum(truth, mean) >= 0.5].mean(),
        volume=mean.sum() / truth.sum(),
    )


def trials(twin: Twin) -> Iterator[Row]:
    for scene, (fine, minutes) in twin.scenes.items():
        truth, radar, *gauges = twin.observe(fine, minutes)
        write(twin.folder, radar, minutes, *gauges)
        true = squares(hourly(truth, minutes), SIDE_KM)
        for step in ("1h", "10m"):
            runs = {}
            for hour in HOURS:
                alone, merged = (next_hour(twin, hour, step, with_gauges) for with_gauges in (False, True))
                if alone is not None and merged is not None:
                    runs[hour] = np.stack([alone, merged])
            for start, members in zip(STARTS, np.stack(list(runs.values()), 2), strict=True):
                labels = dict(seed=twin.seed, scene=scene, step=step, start=start, hours=len(runs))
                yield labels | scores(true[list(runs)], members)


def main(binary: str, shared: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        twins = (Twin(binary, shared / "data/truth", Path(folder), seed) for seed in SEEDS)
        table = pd.DataFrame(row for twin in twins for row in trials(twin))
    table = table.set_index(["start", "scene", "step", "seed"]).sort_index()
    print(table.groupby(["scene", "step", "start"]).mean().round(3).to_string())
    ratios = (table.loc["merged"] / table.loc["radar"])[["crps", "rmse"]]
    print("\nmerged over radar alone, the least and the most of the seeds")
    print(ratios.groupby(["scene", "step"]).agg(["min", "max"]).round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
