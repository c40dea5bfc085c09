"""Experiments with a known truth: what scores at withheld gauges cannot show.

usage: python benches/twin.py RAINMERGE SCENES_DIR [EXPERIMENT...] [--seed N] [--method NAME]

SCENES_DIR holds convective.npz and stratiform.npz. Each has `hundredths`, of a mm as (scan, y, x) on 200 or 400 cells
a side, and a scan's `minutes`.

Each experiment's docstring says what its figures are. An honest `cover90` is 0.90, and an honest `spread` 1.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage
from twin_world import (
    COLUMNS,
    FAULTS,
    ROWS,
    START,
    Merged,
    N,
    Row,
    coarse,
    hourly,
    merge,
    sample,
    scene,
    scores,
    spoil,
    write,
)

GAUGES = 150
MEMBERS = 39
# The truth, the radar, and the gauges' rows, columns and readings.
Observed = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Twin:
    def __init__(self, binary: str, scenes: Path, folder: Path, seed: int = 1, method: str = "auto") -> None:
        self.binary = binary
        self.scenes = {name: scene(scenes / f"{name}.npz") for name in ("convective", "stratiform")}
        self.folder = folder
        self.seed = seed
        self.method = method

    def dice(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def observe(self, fine: np.ndarray, minutes: int, faults: Sequence[str] = FAULTS) -> Observed:
        """Scan by scan."""
        truth = coarse(fine)
        return truth, spoil(truth, minutes, self.dice(0), faults), *sample(fine, GAUGES, self.dice(1))

    def merge(self, *flags: object, step: str = "1h") -> Merged:
        return merge(self.binary, self.folder, "--method", self.method, *flags, step=step)

    def three_hours(self, name: str) -> Observed:
        """Hourly truth, radar and gauges. The radar has only noise."""
        fine, minutes = self.scenes[name]
        truth, radar, rows, columns, tips = self.observe(fine[: 180 // minutes], minutes, ["noise"])
        return hourly(truth, minutes), hourly(radar, minutes), rows, columns, hourly(tips, minutes)


def bell(row: np.intp, column: np.intp, sd_km: float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * ((ROWS - row) ** 2 + (COLUMNS - column) ** 2) / sd_km**2))


def quiet_place(rain: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.intp, ...]:
    """The inner cell farthest from every gauge, among those with little rain."""
    distance = np.hypot(ROWS[..., None] - rows, COLUMNS[..., None] - columns).min(2)
    inner = (abs(ROWS - N / 2) < 70) & (abs(COLUMNS - N / 2) < 70)
    return np.unravel_index((distance * inner * (ndimage.maximum_filter(rain, 9) < 3)).argmax(), rain.shape)


def catchments(twin: Twin) -> Iterator[Row]:
    """Means over squares, of one and six hours, merged hourly and at every scan."""
    for name, (fine, minutes) in twin.scenes.items():
        truth, radar, *gauges = twin.observe(fine, minutes)
        write(twin.folder, radar, minutes, *gauges)
        for step in (60, minutes):
            estimate, _, members, _ = twin.merge("--members", MEMBERS, step=f"{step}m")
            fields = hourly(truth, minutes), hourly(radar, minutes), hourly(estimate, step), hourly(members, step)
            yield from (dict(scene=name, step=step) | row for row in scores(*fields) if row["km2"] > 1)


def cloudburst(twin: Twin) -> Iterator[Row]:
    """60 mm in an hour on one or two gauges, while the radar sees only a share.

    A share of 0 on one gauge is a fault. `estimate` is at the gauge; `believers` is the share of members with over
    40 mm there; `beyond` is the rain that the estimate has added 10 to 30 km away.
    """
    for name in twin.scenes:
        truth, radar, rows, columns, tips = twin.three_hours(name)
        row, column = quiet_place(truth[-1], rows, columns)
        burst, km = 60 * bell(row, column, 3), np.hypot(ROWS - row, COLUMNS - column)
        for count, share in ((1, 0.3), (1, 0.15), (2, 0.15), (2, 0), (1, 0)):
            at = np.array([row, row])[:count], np.array([column, column + 2])[:count]
            seen, caught = radar.copy(), truth[:, at[0], at[1]]
            seen[-1] += share * burst
            caught[-1] += burst[at]
            write(twin.folder, seen, 60, np.r_[rows, at[0]], np.r_[columns, at[1]], np.c_[tips, caught.round(1)])
            estimate, _, members, _ = twin.merge("--members", MEMBERS)
            yield dict(
                scene=name,
                gauges=count,
                radar_share=share,
                estimate=estimate[-1, row, column],
                believers=np.mean(members[-1, :, row, column] > 40),
                beyond=(estimate[-1] - truth[-1])[(km > 10) & (km < 30)].mean(),
            )


def core(twin: Twin) -> Iterator[Row]:
    """A 50 mm core that stands still between the gauges, in moving rain. The radar has it right."""
    fine, minutes = twin.scenes["stratiform"]
    fine, last = fine[: 180 // minutes], slice(-60 // minutes, None)
    truth, radar, rows, columns, tips = twin.observe(fine, minutes, ["noise", "drift"])
    row, column = quiet_place(truth[last].sum(0), rows, columns)
    near = np.hypot(ROWS - row, COLUMNS - column) < 10
    for sd_km in (1, 2):
        seen = radar.copy()
        seen[last] += 50 * minutes / 60 * bell(row, column, sd_km)
        write(twin.folder, seen, minutes, rows, columns, tips)
        estimate, _, members, _ = twin.merge("--members", MEMBERS)
        yield dict(sd_km=sd_km, peak=estimate[-1][near].max(), member_peak=np.median(members[-1][:, near].max(1)))


def gaps(twin: Twin) -> Iterator[Row]:
    """No radar east of 130 km, nor in a hole 50 km wide.

    `wildest` is the largest value of any member where the truth has under 1 mm within 20 km.
    """
    hole = np.hypot(ROWS - 95, COLUMNS - 80) < 25
    for name, (fine, minutes) in twin.scenes.items():
        truth, radar, rows, columns, tips = twin.observe(fine, minutes, ["noise"])
        truth, radar, blind = hourly(truth, minutes), hourly(radar, minutes), hole | (COLUMNS >= 130)
        write(twin.folder, np.where(blind, np.nan, radar), 60, rows, columns, hourly(tips, minutes))
        estimate, _, members, _ = twin.merge("--members", MEMBERS)
        wet, drawn = blind & (truth >= 0.5) & np.isfinite(estimate), np.moveaxis(members, 1, 0)
        low, high = np.quantile(drawn[:, wet], [0.05, 0.95], axis=0, method="weibull")
        calm = blind & (ndimage.maximum_filter(truth, (1, 41, 41)) < 1)
        yield dict(
            scene=name,
            hole_missing=np.isnan(estimate[:, hole]).mean(),
            true_peak=truth.max(),
            wildest=np.nanmax(drawn[:, calm], initial=0),
            cover90=np.mean((truth[wet] >= low) & (truth[wet] <= high)),
        )


def learning(twin: Twin) -> Iterator[Row]:
    """The front passes eight times, turned and mirrored, under one set of faults.

    The figure is the error of the last pass, with and without that past.
    """
    fine, minutes = twin.scenes["stratiform"]
    fine = fine.reshape(-1, 30 // minutes, 2 * N, 2 * N).sum(1)
    passes = [np.rot90(side, turns, (1, 2)) for side in (fine[:, ::-1], fine) for turns in (3, 2, 1, 0)]
    truth, radar, *gauges = twin.observe(np.concatenate(passes), 30)
    write(twin.folder, radar, 30, *gauges)
    last_pass = (START + pd.Timedelta(hours=43)).strftime("%Y-%m-%dT%H:%M:%SZ")
    for past, flags in ((0, ["--from", last_pass]), (42, [])):
        error = twin.merge(*flags)[0][-6:].sum(0) - truth[-12:].sum(0)
        yield dict(past_hours=past, rmse=np.sqrt(np.mean(error**2)))


def hills(twin: Twin) -> Iterator[Row]:
    """Rain doubles with 1,000 m of height, unseen by the radar, and most gauges stand in valleys. Six-hour totals."""
    fine, minutes = twin.scenes["stratiform"]
    height = ndimage.gaussian_filter(twin.dice(2).standard_normal((N, N)), 6)
    height = (400 * height / height.std() + 200).clip(0)
    enhanced = fine * (1 + height / 1000).repeat(2, 0).repeat(2, 1)
    rows, columns, tips = sample(enhanced, 220, twin.dice(1))
    kept = (height[rows.round().astype(int), columns.round().astype(int)] < 400) | (np.arange(220) % 4 == 0)
    radar = spoil(coarse(fine), minutes, twin.dice(0), ["noise"])
    write(twin.folder, radar, minutes, rows[kept], columns[kept], tips[:, kept])
    header = f"ncols {N}\nnrows {N}\nxllcorner 400000\nyllcorner 5500000\ncellsize 1000\nNODATA_value -9999"
    np.savetxt(twin.folder / "height.asc", height[::-1], "%.0f", header=header, comments="")
    true = coarse(enhanced).sum(0)
    for flags in ([], ["--covariate", twin.folder / "height.asc", "--covariate-crs", "EPSG:32632"]):
        total = twin.merge(*flags)[0].sum(0)
        yield dict(
            with_height=bool(flags),
            rmse=np.sqrt(np.mean((total - true) ** 2)),
            on_hills=total[height > 700].sum() / true[height > 700].sum(),
        )


def slow_gauges(twin: Twin) -> Iterator[Row]:
    """Hourly products, with gauges that report each hour or only once, after six. Six-hour means over 400 km2."""
    for name, (fine, minutes) in twin.scenes.items():
        truth, radar, *gauges = twin.observe(fine, minutes)
        write(twin.folder, radar, minutes, *gauges)
        truth, radar, table = hourly(truth, minutes), hourly(radar, minutes), pd.read_csv(twin.folder / "gauges.csv")
        for period in ("1h", "6h"):
            if period == "6h":
                totals = table.groupby(["station", "lon", "lat"]).agg({"time": "max", "value": "sum"})
                totals.assign(period=period).to_csv(twin.folder / "gauges.csv")
            estimate = twin.merge()[0]
            row = next(r for r in scores(truth, radar, estimate, None) if (r["hours"], r["km2"]) == (6, 400))
            yield dict(scene=name, period=period, rmse=row["rmse"], volume=estimate.sum() / truth.sum())


EXPERIMENTS = {run.__name__: run for run in (catchments, cloudburst, core, gaps, learning, hills, slow_gauges)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("scenes", type=Path)
    parser.add_argument("experiments", nargs="*", help=", ".join(EXPERIMENTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        world = Twin(arguments.binary, arguments.scenes, Path(scratch), arguments.seed, arguments.method)
        for title in arguments.experiments or EXPERIMENTS:
            figures = pd.DataFrame(EXPERIMENTS[title](world))
            print(f"\n{title}\n{figures.to_string(index=False, float_format='{:.2f}'.format)}", flush=True)
