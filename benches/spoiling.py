"""Real cases with faults put in."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

FAULTS = ["impossible", "stuck", "blocked", "false zeros", "false rain", "spikes", "clock shift"]


def corrupt(rows: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """One fault, by turns, in each of 5 % of the stations: at least one."""
    rng, names, rows = np.random.default_rng(seed), rows.station.unique(), rows.copy()
    faulty = list(rng.choice(names, max(1, round(0.05 * len(names))), replace=False))
    for turn, name in enumerate(faulty, seed):
        own = rows.station == name
        values, hours = (
            rows.value[own].to_numpy(),
            pd.Timedelta(rows.period[own].iloc[0].replace("m", "min")).total_seconds() / 3600,
        )
        some = rng.random(len(values)) < max(0.1, 1 / len(values))
        rows.loc[own, "value"] = {
            "impossible": np.where(some, 900.0, values),
            "stuck": np.full(len(values), round(4 * hours, 1)),
            "blocked": (0.1 * values).round(1),
            "false zeros": np.zeros(len(values)),
            "false rain": np.where(some, values + round(5 * hours**0.5, 1), values),
            "spikes": np.where(some, values + round(40 * hours**0.5, 1), values),
            "clock shift": np.roll(values, max(1, round(1 / hours))),
        }[FAULTS[turn % len(FAULTS)]]
    return rows, faulty


def with_clutter(radar: Path, out: Path) -> Path:
    """One cell in a hundred has 50 mm/h more, in every scan."""
    scans = xr.load_dataset(radar)
    hours = np.diff(scans.time_bnds[0])[0] / np.timedelta64(1, "h")
    rain = scans.precipitation
    spiked = np.random.default_rng(1).random(rain.shape[1:]) < 0.01
    scans["precipitation"] = rain.dims, (rain.to_numpy() + 50 * hours * spiked).astype("f4"), rain.attrs
    scans.to_netcdf(out)
    return out


def with_gaps(radar: Path, out: Path) -> Path:
    """Of every twelve scans, the fourth, fifth and ninth are lost."""
    scans = xr.load_dataset(radar)
    scans.isel(time=[k for k in range(scans.sizes["time"]) if k % 12 not in (3, 4, 8)]).to_netcdf(out)
    return out
