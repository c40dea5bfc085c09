"""A case (radar.nc, gauges.csv, case.json) summed to one step length, with its folds and scores."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

FOLDS = 10
WET_MM = 0.1


def duration(text: str) -> pd.Timedelta:
    return pd.Timedelta(text[:-1] + {"m": "min", "h": "h"}[text[-1]])


def steps_of(folder: Path) -> list[str]:
    return list(json.loads((folder / "case.json").read_text())["steps"])


def axes(dataset: xr.Dataset) -> tuple[str, str]:
    """The names of a gridded file's x and y axes."""
    return ("x", "y") if "x" in dataset.dims else ("lon", "lat")


def nearest(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's index on an even axis, and whether it lies on the axis at all."""
    index = np.rint((values - axis[0]) / (axis[-1] - axis[0]) * (len(axis) - 1)).astype(int)
    return index.clip(0, len(axis) - 1), (index >= 0) & (index < len(axis))


class Case:
    """`radar` is (step, y, x); `observed` and `radar_at_gauges` are (step, station), in mm.

    Every tool is given the `usable` pairs. Those of the stations that case.json lists as `faulty` are not `scored`.
    """

    def __init__(self, folder: Path, step: str) -> None:
        self.folder = folder
        self.step = step
        self.name = f"{folder.name} {step}"
        about = json.loads((folder / "case.json").read_text())
        self.offset: str = about["offset"]
        length = duration(step)

        dataset = xr.load_dataset(folder / "radar.nc")
        self.crs = pyproj.CRS.from_cf(dataset.crs.attrs)
        self.x, self.y = (dataset[name].values for name in axes(dataset))
        scans = length // pd.Timedelta(np.diff(dataset.time_bnds.values[0])[0])
        ends = self.step_ends(dataset.time.values)
        self.ends = pd.DatetimeIndex([end for end in ends.unique() if (ends == end).sum() == scans])
        self.radar = np.stack([dataset.precipitation.values[ends == end].sum(0, dtype=float) for end in self.ends])

        self.rows = pd.read_csv(folder / "gauges.csv", dtype={"station": str})
        self.stations = self.rows.groupby("station")[["lon", "lat"]].first()
        parts = self.rows.assign(
            end=self.step_ends(pd.to_datetime(self.rows.time).dt.tz_localize(None)),
            covered=self.rows.period.map(duration),
        )
        sums = parts.groupby(["end", "station"])[["value", "covered"]].sum()
        table = sums.value[sums.covered == length].unstack()
        self.observed = table.reindex(index=self.ends, columns=self.stations.index).values

        project = pyproj.Transformer.from_crs(self.crs.geodetic_crs, self.crs, always_xy=True)
        self.gauge_x, self.gauge_y = project.transform(self.stations.lon.values, self.stations.lat.values)
        self.col, inside_x = nearest(self.x, self.gauge_x)
        self.row, inside_y = nearest(self.y, self.gauge_y)
        self.radar_at_gauges = np.where(inside_x & inside_y, self.radar[:, self.row, self.col], np.nan)

        # Gauges at one position share a fold, so a twin never gives a withheld value away.
        site = self.stations.groupby(["lon", "lat"], sort=False).ngroup().values
        self.fold = site % FOLDS
        paired = np.isfinite(self.observed + self.radar_at_gauges)
        wet = (paired & ((self.observed >= WET_MM) | (self.radar_at_gauges >= WET_MM))).any(1)
        self.usable = paired & wet[:, None]
        self.scored = self.usable & ~self.stations.index.isin(about.get("faulty", []))

    def step_ends(self, times: Any) -> pd.DatetimeIndex:
        offset = duration(self.offset)
        return (pd.DatetimeIndex(times) - offset).ceil(duration(self.step)) + offset

    def in_km(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Grid coordinates as kilometres on a plane."""
        if not self.crs.is_geographic:
            return x / 1000, y / 1000
        plane = pyproj.Proj(proj="aeqd", lon_0=self.x.mean(), lat_0=self.y.mean(), units="km")
        east, north = plane(x, y)
        return east, north

    def errors(self, predicted: np.ndarray) -> dict[str, float]:
        """Scores of (step, station) predictions; a missing prediction counts as the raw radar.

        `total` is the RMSE of each gauge's sum over the whole case.
        """
        filled = np.where(np.isfinite(predicted), predicted, self.radar_at_gauges).clip(0)
        guess, observed = filled[self.scored], self.observed[self.scored]
        totals = self.totals(filled - self.observed)[self.scored.any(0)]
        return {
            "rmse": np.sqrt(np.mean((guess - observed) ** 2)),
            "mae": np.mean(abs(guess - observed)),
            "mrte": np.mean((np.sqrt(guess) - np.sqrt(observed)) ** 2),
            "volume": guess.sum() / observed.sum(),
            "total": np.sqrt(np.mean(totals**2)),
        }

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Over the scored steps, of (..., step, station) values."""
        return np.asarray(np.where(self.scored, values, 0).sum(-2))

    def total_cover(self, members: np.ndarray) -> float:
        """Of the gauges that caught 20 mm in the whole case, the share inside the 5-95 % band of the members' sums."""
        caught = self.totals(self.observed)
        low, high = np.quantile(self.totals(members), [0.05, 0.95], axis=0, method="weibull")
        inside = ((caught >= low) & (caught <= high))[caught >= 20]
        return float(inside.mean()) if len(inside) >= 10 else np.nan

    def spread(self, members: np.ndarray, resolution: float = WET_MM) -> dict[str, float]:
        """The fair CRPS of (member, step, station) values, and the 5-95 % band's coverage where the radar is wet."""
        ranked = np.sort(members[:, self.scored], axis=0)
        observed = self.observed[self.scored]
        count = len(ranked)
        pair_distance = (2 * np.arange(1, count + 1) - count - 1) @ ranked / (count * (count - 1))
        low, high = np.quantile(ranked, [0.05, 0.95], axis=0, method="weibull")
        inside = (observed >= low - resolution / 2) & (observed <= high + resolution / 2)
        return {
            "crps": np.mean(abs(ranked - observed).mean(0) - pair_distance),
            "cover90": inside[self.radar_at_gauges[self.scored] >= WET_MM].mean(),
        }


def cases_in(folders: Iterable[Path]) -> Iterable[Case]:
    """Each folder at each of its step lengths."""
    return (Case(folder, step) for folder in folders for step in steps_of(folder))
