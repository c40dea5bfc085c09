"""Grids between xarray and the engine.

The engine is given a NetCDF file that has a Dataset's coordinates and attributes but not its fields, and asks for
those one scan at a time. So an object is read by the same rules as a file, and a lazy one is never loaded whole.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ._native import InputError

Fetch = Callable[[str, Sequence[int | None]], NDArray[np.float32]]

MAPPING_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}

# The NetCDF library is not thread-safe.
NETCDF = threading.Lock()


def is_of_pysteps(grid: object) -> bool:
    """Its importers return the values, maybe their quality, and the metadata."""
    return isinstance(grid, tuple) and len(grid) in (2, 3) and isinstance(grid[-1], Mapping)


def from_pysteps(values: NDArray[Any], metadata: Mapping[str, Any]) -> xr.Dataset:
    for key in "projection", "timestamps", "unit", "x1", "x2", "y1", "y2", "yorigin":
        if metadata.get(key) is None:
            raise InputError(f"the pysteps metadata has no {key!r}; read_timeseries gives all that is needed")
    if metadata.get("transform") and metadata["unit"] != "dBZ":
        raise InputError(f"the pysteps values have the transform {metadata['transform']}; undo it first")
    values = np.ma.filled(values, np.nan).reshape(-1, *values.shape[-2:])

    def centres(axis: str, count: int) -> NDArray[np.float64]:
        return np.linspace(metadata[f"{axis}1"], metadata[f"{axis}2"], 2 * count + 1)[1::2]

    is_geographic = "+proj=longlat" in metadata["projection"] or "+proj=latlong" in metadata["projection"]
    x, y = ("lon", "lat") if is_geographic else ("x", "y")
    about_axes = {} if is_geographic else {"units": metadata.get("cartesian_unit", "m")}
    rows = centres("y", values.shape[1])[:: -1 if metadata["yorigin"] == "upper" else 1]
    ends = pd.to_datetime(list(metadata["timestamps"]), utc=True).tz_localize(None)
    dataset = xr.Dataset(
        {"rain": (("time", y, x), values, {"units": metadata["unit"]})},
        {"time": ends, x: (x, centres("x", values.shape[2]), about_axes), y: (y, rows, about_axes)},
        {"proj_string": metadata["projection"]},
    )
    if metadata.get("accutime"):
        starts = ends - pd.Timedelta(minutes=metadata["accutime"])
        dataset["time_bnds"] = ("time", "nv"), np.column_stack([starts, ends])
        dataset.time.attrs["bounds"] = "time_bnds"
    return dataset


def as_dataset(grid: Any) -> xr.Dataset:
    """A shallow copy, in which each field names its projection."""
    if is_of_pysteps(grid):
        grid = from_pysteps(grid[0], grid[-1])
    if isinstance(grid, xr.DataArray):
        grid = grid.to_dataset(name=grid.name or "rain", promote_attrs=True)
    if not isinstance(grid, xr.Dataset):
        raise TypeError(f"a grid must be a path, an xarray object or a tuple of pysteps, not {type(grid).__name__}")
    dataset = grid.copy()
    mappings = [name for name, own in dataset.variables.items() if own.ndim == 0 and MAPPING_ATTRIBUTES & {*own.attrs}]
    for variable in dataset.variables.values():
        # xarray may have moved these to the encoding, and a DataArray leaves behind what they name.
        named = {key: variable.attrs.get(key) or variable.encoding.get(key) for key in ("grid_mapping", "bounds")}
        if variable.ndim >= 2 and len(mappings) == 1 and named["grid_mapping"] not in dataset.variables:
            named["grid_mapping"] = mappings[0]
        # Limits of packed numbers do not hold for the unpacked ones.
        stale = ("valid_min", "valid_max", "valid_range") if "scale_factor" in variable.encoding else ()
        kept = {key: own for key, own in variable.attrs.items() if key not in (*named, *stale)}
        if "unit" in kept:  # as wradlib writes it
            kept.setdefault("units", kept["unit"])
        variable.attrs = storable(kept) | {key: name for key, name in named.items() if name in dataset.variables}
        variable.encoding = {}
        if variable.dtype.kind == "M":
            variable.encoding = {"units": "seconds since 1970-01-01", "dtype": "f8"}
    dataset.attrs = storable(dataset.attrs)
    dataset.encoding = {}
    return dataset


def storable(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    def is_plain(value: Any) -> bool:
        parts = value if isinstance(value, list | tuple) else [value]
        return isinstance(value, str) or all(np.ndim(own) < 2 and np.asarray(own).dtype.kind in "iuf" for own in parts)

    return {str(key): own if is_plain(own) else str(own) for key, own in attributes.items()}


def describe(dataset: xr.Dataset, path: Path) -> Fetch:
    """Writes the file, and returns what gives the values."""
    fields = {str(name): own.variable for name, own in dataset.data_vars.items() if own.ndim >= 3}
    # In a Dask worker, handing work back to the cluster would wait for that very worker.
    outline = dataset.drop_vars(fields).compute(scheduler="synchronous")
    with NETCDF:
        outline.to_netcdf(path, engine="netcdf4")
        with netCDF4.Dataset(path, "a") as file:
            for name, field in fields.items():
                for dimension, size in field.sizes.items():
                    if dimension not in file.dimensions:
                        file.createDimension(str(dimension), size)
                attributes = dict(field.attrs)
                fill = np.float32(attributes.pop("_FillValue", np.nan))
                dimensions = tuple(map(str, field.dims))
                # With chunks, what is never written takes no room.
                empty = file.createVariable(name, "f4", dimensions, fill_value=fill, compression="zlib")
                others = [own for own in dataset[name].coords if own not in dataset.dims]
                empty.setncatts(attributes | ({"coordinates": " ".join(map(str, others))} if others else {}))

    def fetch(name: str, indices: Sequence[int | None]) -> NDArray[np.float32]:
        scan = dataset.variables[name][tuple(slice(None) if index is None else index for index in indices)]
        return np.asarray(scan.compute(scheduler="synchronous").values, np.float32)

    return fetch


def open_bytes(content: bytes) -> xr.Dataset:
    # The library reads ahead, and refuses a file that is little more than its header.
    if len(content) < 1 << 20:
        content += bytes(8192)
    with NETCDF, netCDF4.Dataset("memory", memory=content) as file:
        return xr.open_dataset(xr.backends.NetCDF4DataStore(file)).load()  # type: ignore[no-untyped-call]
