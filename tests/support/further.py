"""Made-up links and further grids, over the rain of a `Weather`."""

import numpy as np
import pandas as pd
import pyproj

from .made_up import UTM, Weather, X, Y, lon_lat, radar_dataset, stamp


class Patchy(Weather):
    """The radar's error changes from hour to hour and within a few kilometres, so a few gauges cannot mend it."""

    def radar(self, *hours):
        x, y = np.meshgrid(X, Y)
        wrong = [self.truth(x, y, h) * np.exp(0.5 * np.sin(x / 3000 + 2 * h) * np.sin(y / 3000 - h)) for h in hours]
        return radar_dataset(wrong, hours)

    def error(self, merged, hours, cells=np.s_[:, :]):
        misses = [(merged.precipitation[h - 1].values - self.truth(*np.meshgrid(X, Y), h))[cells] for h in hours]
        return float(np.sqrt(np.mean(np.square(misses))))


def links(weather, *hours, count=60):
    """Each has the true mean along its path."""
    rng = np.random.default_rng(8)
    near = np.array([rng.uniform(X[3], X[-4], count), rng.uniform(Y[3], Y[-4], count)])
    far = near + rng.uniform(-3000, 3000, near.shape)
    ends = dict(zip(["lon_a", "lat_a", "lon_b", "lat_b"], [*lon_lat(*near), *lon_lat(*far)], strict=True))

    def table(hour):
        value = np.mean([weather.truth(*(near + k * (far - near)), hour) for k in np.linspace(0, 1, 51)], 0).round(3)
        names = [f"L{number:02}" for number in range(count)]
        return pd.DataFrame({"link": names, **ends, "time": stamp(hour), "period": "1h", "value": value})

    return pd.concat(map(table, hours), ignore_index=True)


def satellite(weather, *hours, factor=0.5):
    """The truth at a wrong size, on a grid of 0.03° that reaches beyond the radar's."""
    lon, lat = np.arange(8.9, 9.5, 0.03), np.arange(45.05, 45.45, 0.03)
    x, y = pyproj.Transformer.from_crs(4326, UTM, always_xy=True).transform(*np.meshgrid(lon, lat))
    values = [factor * weather.truth(x, y, hour) for hour in hours]
    return radar_dataset(values, hours, lon, lat, pyproj.CRS.from_epsg(4326))


def as_bytes(dataset):
    return bytes(dataset.to_netcdf(engine="scipy"))
