"""Radar and gauges as two feeds, made up or real, and the ways in which a whole feed breaks."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from .made_up import HOUR, START, gauge_table, radar_dataset

SIDE = 60
AXIS_X, AXIS_Y = 500_500.0 + 1000 * np.arange(SIDE), 5_000_500.0 + 1000 * np.arange(SIDE)
EAST_KM, NORTH_KM = np.meshgrid(np.arange(SIDE) + 0.5, np.arange(SIDE) + 0.5)
# No gauge stands within 8 km of it.
GAP_KM = 45, 30


@dataclass
class Feeds:
    """The radar's variable is `rain`, and the gauges' times have no zone."""

    radar: xr.Dataset
    gauges: pd.DataFrame

    @classmethod
    def of_case(cls, folder):
        gauges = pd.read_csv(folder / "gauges.csv", dtype={"station": str})
        gauges["time"] = pd.to_datetime(gauges.time).dt.tz_localize(None)
        return cls(xr.load_dataset(folder / "radar.nc").rename(precipitation="rain"), gauges)

    def between(self, start, end):
        """What is stamped after `start`, up to `end`."""
        times = self.radar.time.values
        scans = self.radar.isel(time=(times > np.datetime64(start)) & (times <= np.datetime64(end)))
        return Feeds(scans, self.gauges[(self.gauges.time > start) & (self.gauges.time <= end)])

    def table(self):
        return self.gauges.assign(time=self.gauges.time.dt.strftime("%Y-%m-%dT%H:%M:%SZ"))

    def radar_bytes(self):
        times = {"time": {"units": "minutes since 2010-01-01"}}
        return bytes(self.radar.drop_encoding().to_netcdf(engine="scipy", encoding=times))

    def with_station(self, name, span, change):
        """Like `with_gauges`, for one."""
        return self.with_gauges(span, lambda rows: rows.value.where(rows.station != name, change(rows)))

    def with_gauges(self, span, change):
        """`change` gives new values for all rows, and those in the span take them."""
        values = self.gauges.value.where(~within(self.gauges.time, span), change(self.gauges))
        return replace(self, gauges=self.gauges.assign(value=values))

    def with_radar(self, span, change):
        """`change` gives new scans from all of them and the index of the span's first."""
        rain, is_in = self.radar.rain.values, within(self.radar.time.to_series(), span).to_numpy()
        values = np.where(is_in[:, None, None], change(rain, is_in.argmax()), rain).astype("f4")
        return replace(self, radar=self.radar.assign(rain=(self.radar.rain.dims, values, self.radar.rain.attrs)))


def within(times, span):
    return (times > span[0]) & (times <= span[1])


def shifted(rows, by):
    """What each station had so much earlier."""
    values = rows.set_index(["station", "time"]).value
    return values.reindex(pd.MultiIndex.from_arrays([rows.station, rows.time - by])).fillna(0).to_numpy()


def last_before(rows, time):
    return rows.station.map(rows[rows.time <= time].sort_values("time").groupby("station").value.last())


def total_since(rows, time):
    return rows.value.where(rows.time > time, 0).groupby(rows.station).cumsum().round(3)


def is_among(rows, share):
    """The same stations in every step, wherever they stand."""
    return (pd.factorize(rows.station, sort=True)[0] * 0.618) % 1 < share


def east_half(rain):
    return np.arange(rain.shape[2]) >= rain.shape[2] // 2


def spoke(rain):
    """The cells of two rays, from a radar near a corner to the grid's middle and beyond."""
    row, column = np.indices(rain.shape[1:]) - 2
    bearing = np.degrees(np.arctan2(row, column)) - np.degrees(np.arctan2(*rain.shape[1:]))
    return (abs(bearing) < 1.2) & (np.hypot(row, column) < 0.75 * np.hypot(*rain.shape[1:]))


def with_spoke(feeds, span):
    hours = np.diff(feeds.radar.time_bnds[0])[0] / HOUR
    flicker = np.random.default_rng(5).lognormal(0, 0.3, feeds.radar.rain.shape)
    return feeds.with_radar(span, lambda rain, _: rain + 60 * hours * spoke(rain) * flicker)


# Each takes the feeds, and the span from the last sound stamp to the last broken one.
GAUGE_FAULTS = {
    "zeros": lambda feeds, span: feeds.with_gauges(span, lambda rows: 0.0),
    "four fifths zeros": lambda feeds, span: feeds.with_gauges(span, lambda rows: rows.value * ~is_among(rows, 0.8)),
    "inches": lambda feeds, span: feeds.with_gauges(span, lambda rows: (rows.value / 25.4).round(3)),
    "ten times": lambda feeds, span: feeds.with_gauges(span, lambda rows: (10 * rows.value).round(3)),
    "an hour late": lambda feeds, span: feeds.with_gauges(span, lambda rows: shifted(rows, HOUR)),
    "an hour early": lambda feeds, span: feeds.with_gauges(span, lambda rows: shifted(rows, -HOUR)),
    "running totals": lambda feeds, span: feeds.with_gauges(span, lambda rows: total_since(rows, span[0] - HOUR)),
    "stalled": lambda feeds, span: feeds.with_gauges(span, lambda rows: last_before(rows, span[0])),
}
RADAR_FAULTS = {
    "half the radar zeros": lambda feeds, span: feeds.with_radar(span, lambda rain, _: rain * ~east_half(rain)),
    "radar zeros": lambda feeds, span: feeds.with_radar(span, lambda rain, _: 0 * rain),
    "frozen radar": lambda feeds, span: feeds.with_radar(span, lambda rain, first: rain[first - 1]),
    "spoke": with_spoke,
}
FAULTS = GAUGE_FAULTS | RADAR_FAULTS


def hour(number):
    return START + number * HOUR


class Rain:
    """Rain in mm/h by the hour, with a texture that drifts east, as 36 gauges and a radar see it in every step."""

    def __init__(self, minutes, *rates_mm_h, cell_mm_h=None, radar_share=0.75, seed=1):
        """`cell_mm_h` adds, by the hour, a storm that stands between the gauges."""
        self.minutes, self.radar_share, self.rng = minutes, radar_share, np.random.default_rng(seed)
        self.rates_mm_h, self.cell_mm_h = rates_mm_h, cell_mm_h or [0] * len(rates_mm_h)
        self.texture = self.noise(4)
        cells = np.flatnonzero(np.hypot(EAST_KM - GAP_KM[0], NORTH_KM - GAP_KM[1]) > 8)
        self.cells = self.rng.choice(cells, 36, replace=False)

    def noise(self, km):
        field = ndimage.gaussian_filter(self.rng.standard_normal((SIDE, SIDE)), km, mode="wrap")
        return field / field.std()

    def depth_mm(self, end_hours):
        number = int(np.ceil(end_hours - 1e-6)) - 1
        texture = np.exp(0.4 * np.roll(self.texture, round(23 * end_hours), axis=1) - 0.08)
        cell = np.exp(-0.5 * (np.hypot(EAST_KM - GAP_KM[0], NORTH_KM - GAP_KM[1]) / 2.5) ** 2)
        cell = np.where(cell > 0.01, cell, 0) * texture**0.3
        return (self.rates_mm_h[number] * texture + self.cell_mm_h[number] * cell) * self.minutes / 60

    def feeds(self):
        ends = np.arange(1, len(self.rates_mm_h) * 60 // self.minutes + 1) * self.minutes / 60
        self.truth = np.array([self.depth_mm(end) for end in ends])
        scans = [(mm * self.radar_share * np.exp(0.2 * self.noise(6))).round(3) for mm in self.truth]
        caught = self.truth.reshape(len(ends), -1)[:, self.cells] * self.rng.lognormal(0, 0.1, (len(ends), 36))
        # A bucket tips at every 0.1 mm, and keeps the rest.
        tips = np.diff(np.floor(10 * caught.cumsum(0)), axis=0, prepend=0) / 10
        x, y = AXIS_X[self.cells % SIDE], AXIS_Y[self.cells // SIDE]
        tables = [gauge_table(x, y, mm).assign(time=hour(end).round("s")) for end, mm in zip(ends, tips, strict=True)]
        radar = radar_dataset(scans, ends, AXIS_X, AXIS_Y, length=self.minutes * HOUR / 60)
        return Feeds(radar, pd.concat(tables, ignore_index=True).assign(period=f"{self.minutes}m"))
