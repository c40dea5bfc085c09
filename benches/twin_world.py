"""A known truth: real radar stands for the rain, a spoilt copy for the radar, and tipping buckets sample the rain.

The grid is 200 x 200 km at 1 km, and a scene lasts 6 h.
"""

import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import pandas as pd
import pyproj
from scipy import ndimage

N, TIP_MM, START = 200, 0.2, pd.Timestamp("2020-06-01")
CRS = pyproj.CRS("EPSG:32632")
X, Y = 400_500.0 + 1000 * np.arange(N), 5_500_500.0 + 1000 * np.arange(N)
SITE = (110.0, 70.0)  # the radar's row and column
ROWS, COLUMNS = np.mgrid[:N, :N]
RANGE = np.hypot(ROWS - SITE[0], COLUMNS - SITE[1])
AZIMUTH = np.degrees(np.arctan2(ROWS - SITE[0], COLUMNS - SITE[1])) % 360
SECTOR, SPOKE = (AZIMUTH > 340) & (RANGE > 10), (abs(AZIMUTH - 45) < 1.5) & (RANGE > 5)
RING = np.exp(-0.5 * ((RANGE - 55) / 6) ** 2)
CLUTTER = np.zeros((N, N), bool)
for k, (row, column) in enumerate(np.random.default_rng(0).integers(-45, 45, (16, 2)) + np.array(SITE, int)):
    side = 3 if k < 4 else 1  # four wind farms and twelve masts
    CLUTTER[row : row + side, column : column + side] = True
FAULTS = ["drift", "zr", "attenuation", "range", "block", "ring", "noise", "clutter"]


Row = dict[str, Any]


class Merged(NamedTuple):
    """`estimate` and `sd` are (step, y, x), and `members` is (step, member, y, x), or None where there are none."""

    estimate: np.ndarray
    sd: np.ndarray
    members: Any
    reports: list[Row]


def scene(path: Path) -> tuple[np.ndarray, int]:
    """Depths per scan at 0.5 km, and a scan's minutes."""
    with np.load(path) as file:
        depth, minutes = file["hundredths"] / np.float32(100), int(file["minutes"])
    finer = 2 * N // depth.shape[1]
    return depth.repeat(finer, 1).repeat(finer, 2), minutes


def coarse(fine: np.ndarray) -> np.ndarray:
    return np.asarray(fine.reshape(-1, N, 2, N, 2).mean((2, 4)))


def path_loss_db(rate: np.ndarray) -> np.ndarray:
    """Two-way C-band attenuation, half of it corrected, and at most 10 dB."""
    angle, km = np.radians(np.arange(361))[:, None], np.arange(175)
    rays = ndimage.map_coordinates(rate, [SITE[0] + km * np.sin(angle), SITE[1] + km * np.cos(angle)], order=1)
    loss = ndimage.map_coordinates(np.cumsum(0.0022 * rays**1.17, 1), [AZIMUTH, RANGE], order=1)
    return np.asarray(loss.clip(0, 10))


def spoil(truth: np.ndarray, minutes: int, rng: np.random.Generator, faults: Sequence[str] = FAULTS) -> np.ndarray:
    """What a radar with these faults makes of the truth, in mm a scan."""

    def pattern() -> np.ndarray:
        field = ndimage.gaussian_filter(rng.standard_normal((N, N)), 5, mode="wrap")
        return np.asarray(field / field.std())

    noise, kept, scans = pattern(), np.exp(-minutes / 45), []
    for rate in truth * (60 / minutes):
        noise = kept * noise + np.sqrt(1 - kept**2) * pattern()
        if "drift" in faults:
            rate = ndimage.shift(rate, (-1.5, -2.5), order=1, mode="nearest")
        convective = np.clip((ndimage.gaussian_filter(rate, 2) - 5) / 10, 0, 1)
        log_rate = np.log10(rate.clip(1e-4))
        dbz = 23 + 16 * log_rate  # Marshall and Palmer, as the radar assumes
        if "zr" in faults:  # but Z = 300 R^1.4 in showers and 130 R^1.5 elsewhere
            dbz = convective * (24.8 + 14 * log_rate) + (1 - convective) * (21.1 + 15 * log_rate)
        if "attenuation" in faults:
            dbz = dbz - path_loss_db(rate)
        dbz = (
            dbz
            - ("range" in faults) * 5 * ((RANGE - 70).clip(0) / 70) ** 2
            - ("block" in faults) * (6 * SECTOR + 15 * SPOKE)
            + ("ring" in faults) * 5 * RING * (1 - convective)
            + ("noise" in faults) * 2 * noise
        )
        seen = 10 ** ((dbz - 23) / 16)
        scans.append(np.where(seen < 0.1, 0, seen) + ("clutter" in faults) * 8 * CLUTTER)
    return np.array(scans, np.float32) * (minutes / 60)


def sample(fine: np.ndarray, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows and columns in km, and each scan's tips. A gauge's catch is off by 5 %."""
    cells = rng.integers(0, 2 * N, (2, count))
    caught = np.cumsum(fine[:, cells[0], cells[1]] * rng.normal(1, 0.05, count), 0, dtype=float)
    tips = np.floor(caught / TIP_MM + rng.random(count))
    return cells[0] / 2 - 0.25, cells[1] / 2 - 0.25, TIP_MM * np.diff(tips, axis=0, prepend=0)


def write(
    folder: Path, radar: np.ndarray, minutes: int, rows: np.ndarray, columns: np.ndarray, readings: np.ndarray
) -> None:
    """Writes radar.nc and gauges.csv."""
    folder.mkdir(parents=True, exist_ok=True)
    ends = START + pd.to_timedelta(minutes * np.arange(1, len(radar) + 1), "min")
    seconds, (height, width) = ends.as_unit("s").asi8, radar.shape[1:]
    with netCDF4.Dataset(folder / "radar.nc", "w") as nc:
        for name, size in (("time", len(ends)), ("y", height), ("x", width), ("nv", 2)):
            nc.createDimension(name, size)
        time = nc.createVariable("time", "f8", "time")
        time.setncatts(dict(standard_name="time", units="seconds since 1970-01-01 00:00:00", bounds="time_bnds"))
        time[:] = seconds
        nc.createVariable("time_bnds", "f8", ("time", "nv"))[:] = np.c_[seconds - 60 * minutes, seconds]
        for name, values in (("x", X[:width]), ("y", Y[:height])):
            axis = nc.createVariable(name, "f8", name)
            axis.setncatts(dict(standard_name=f"projection_{name}_coordinate", units="m"))
            axis[:] = values
        nc.createVariable("crs", "i4").setncatts(CRS.to_cf())
        rain = nc.createVariable("precipitation", "f4", ("time", "y", "x"), fill_value=-9999.0)
        rain.setncatts(
            dict(
                standard_name="lwe_thickness_of_precipitation_amount",
                units="mm",
                cell_methods="time: sum",
                grid_mapping="crs",
            )
        )
        rain[:] = np.ma.masked_invalid(radar)
    to_degrees = pyproj.Transformer.from_crs(CRS, 4326, always_xy=True)
    lon, lat = to_degrees.transform(X[0] + 1000 * np.asarray(columns), Y[0] + 1000 * np.asarray(rows))
    step, gauge = np.indices(readings.shape).reshape(2, -1)
    pd.DataFrame(
        dict(
            station=[f"G{k:03}" for k in gauge],
            lon=lon[gauge].round(7),
            lat=lat[gauge].round(7),
            time=ends.strftime("%Y-%m-%dT%H:%M:%SZ")[step],
            period=f"{minutes}m",
            value=readings.ravel().round(3),
        )
    ).to_csv(folder / "gauges.csv", index=False)


def merge(binary: str, folder: Path, *flags: object, step: str = "1h") -> Merged:
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        out, report = Path(scratch, "out.nc"), Path(scratch, "report.json")
        files = ["--radar", folder / "radar.nc", "--gauges", folder / "gauges.csv", "--out", out, "--report", report]
        command = [binary, "merge", *files, "--step", step, *flags]
        done = subprocess.run([str(part) for part in command], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        with netCDF4.Dataset(out) as nc:
            fields = {name: np.ma.filled(nc[name][:], np.nan) for name in nc.variables if name.startswith("precip")}
        reports = [json.loads(line) for line in report.read_text().splitlines()]
        members = fields.get("precipitation_ensemble")
        return Merged(fields["precipitation"], fields["precipitation_sd"], members, reports)


def hourly(scans: np.ndarray, minutes: int) -> np.ndarray:
    return np.asarray(scans.reshape(-1, 60 // minutes, *scans.shape[1:]).sum(1))


def squares(field: np.ndarray, side: int) -> np.ndarray:
    """Means over squares; those of 20 km and more overlap, 10 km apart."""
    block = min(side, 10)
    means = field.reshape(*field.shape[:-2], N // block, block, N // block, block).mean((-3, -1))
    windows = np.lib.stride_tricks.sliding_window_view(means, (side // block,) * 2, (-2, -1))
    return np.asarray(windows.mean((-2, -1)))


def totals(field: np.ndarray, hours: int, side: int) -> np.ndarray:
    return squares(field.reshape(-1, hours, *field.shape[1:]).sum(1), side)


def scores(truth: np.ndarray, radar: np.ndarray, estimate: np.ndarray, members: np.ndarray | None) -> Iterator[Row]:
    """Over squares where the truth or the radar has 0.5 mm. `spread` is the members' sd over the RMSE."""
    for hours in (1, 6):
        for side in (1, 5, 20, 50):
            total = partial(totals, hours=hours, side=side)
            wet = np.maximum(total(truth), total(radar)) >= 0.5
            true, guess = total(truth)[wet], total(estimate)[wet]
            rmse = np.sqrt(np.mean((guess - true) ** 2))
            row = dict(hours=hours, km2=side * side, rmse=rmse)
            if members is not None:
                drawn = np.moveaxis(total(members), 1, 0)[:, wet]
                low, high = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
                row |= {
                    "cover90": np.mean((true >= low) & (true <= high)),
                    "spread": np.sqrt(drawn.var(0, ddof=1).mean()) / rmse,
                }
            yield row
