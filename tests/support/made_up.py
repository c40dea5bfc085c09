"""Small made-up inputs."""

import json

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

UTM = pyproj.CRS.from_epsg(32632)
X, Y = 500_500.0 + 1000 * np.arange(30), 5_000_500.0 + 1000 * np.arange(20)
START = pd.Timestamp("2024-06-01T00:00")
HOUR = pd.Timedelta(hours=1)


def stamp(hour):
    return f"{START + hour * HOUR:%Y-%m-%dT%H:%M:%SZ}"


def lon_lat(x, y, crs=UTM):
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)


def radar_dataset(values, hours, x=X, y=Y, crs=UTM, length=HOUR):
    """Depths that end at the given hours."""
    ends = pd.DatetimeIndex([START + hour * HOUR for hour in hours]).round("s")
    names = ("lon", "lat") if crs.is_geographic else ("x", "y")
    about = {"units": "mm", "grid_mapping": "crs"}
    dataset = xr.Dataset(
        {
            "rain": (("time", names[1], names[0]), np.asarray(values, "f4"), about),
            "time_bnds": (("time", "nv"), np.column_stack([ends - length, ends])),
            "crs": ((), 0, crs.to_cf()),
        },
        {"time": ("time", ends, {"bounds": "time_bnds"}), names[0]: x, names[1]: y},
    )
    dataset.time.encoding["units"] = "minutes since 2024-01-01"
    return dataset


def gauge_table(x, y, values, hour=1, crs=UTM):
    lon, lat = lon_lat(x, y, crs)
    names = [f"g{number:02}" for number in range(len(values))]
    return pd.DataFrame(dict(station=names, lon=lon, lat=lat, time=stamp(hour), period="1h", value=values))


def csv(table):
    return table.to_csv(index=False)


def write_case(folder, radar, gauges):
    radar.to_netcdf(folder / "radar.nc")
    gauges.to_csv(folder / "gauges.csv", index=False)
    return "--radar", folder / "radar.nc", "--gauges", folder / "gauges.csv"


class Weather:
    """Showers that move; the radar sees about two thirds of them."""

    def __init__(self, gauges=24):
        rng = np.random.default_rng(3)
        self.x, self.y = rng.uniform(X[0], X[-1], gauges), rng.uniform(Y[0], Y[-1], gauges)

    def truth(self, x, y, hour):
        return 3 + 2 * np.sin(x / 4000 + hour) * np.cos(y / 5000)

    def radar(self, *hours):
        x, y = np.meshgrid(X, Y)
        return radar_dataset([self.truth(x, y, h) * (0.66 + 0.15 * np.sin((x + y) / 7000)) for h in hours], hours)

    def radar_bytes(self, *hours):
        return bytes(self.radar(*hours).to_netcdf(engine="scipy"))

    def gauges(self, *hours):
        return pd.concat(gauge_table(self.x, self.y, self.truth(self.x, self.y, h).round(1), h) for h in hours)


class Storm(Weather):
    """Each hour has its own mean depth. The radar sees `radar_share` of it."""

    def __init__(self, *depths_mm, radar_share=1.0):
        super().__init__()
        self.depths_mm, self.radar_share = depths_mm, radar_share

    def truth(self, x, y, hour):
        return self.depths_mm[hour - 1] * (1 + 0.1 * np.sin(x / 2000 + hour) * np.cos(y / 2000))

    def radar(self, *hours):
        x, y = np.meshgrid(X, Y)
        return radar_dataset([self.radar_share * self.truth(x, y, hour) for hour in hours], hours)


# For two radars, each of which covers half of the made-up grid.
GRID = """[domains.default.grid]
crs = "EPSG:32632"
west = 500000
north = 5020000
cell_size = [1000, 1000]
width = 30
height = 20
"""
WEST, EAST = slice(0, 15), slice(15, 30)


def half_bytes(weather, half, hour):
    return bytes(weather.radar(hour).isel(x=half).to_netcdf(engine="scipy"))


def write_catchments(path, **boxes):
    """Rectangles given as west, south, east, north in km from the grid's corner, as GeoJSON in lon and lat."""

    def feature(name, west, south, east, north):
        corners = [(west, south), (east, south), (east, north), (west, north), (west, south)]
        ring = [lon_lat(500_000 + 1000 * x, 5_000_000 + 1000 * y) for x, y in corners]
        return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature(n, *b) for n, b in boxes.items()]}))
    return path
