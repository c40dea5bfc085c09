"""Decoding beside h5py, netCDF4, wradlib and GDAL on the same files. Start it with scripts/bench.

Each side turns a file into rain in mm or mm/h, with missing cells as NaN, inside a running process. The whole
`inspect` command is timed too; it also starts the program and sums each scan.
"""

import importlib
import io
import subprocess
import sys
import tarfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

# None of these has type hints.
h5py, netcdf, rasterio, wradlib = map(importlib.import_module, ["h5py", "netCDF4", "rasterio", "wradlib"])

RUNS = 21
ASCII = ["--radar-crs", "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10 +R=6370040", "--radar-unit", "0.1mm"]
ASCII += ["--radar-name-time", "%Y%m%d-%H%M"]


def rain(stored: Any, gain: float, offset: float, nodata: float, undetect: float | None, dbz: bool = False) -> Any:
    if dbz:
        table = (10 ** ((np.arange(256) * gain + offset) / 10) / 200) ** (1 / 1.6)
        table[[int(nodata), int(undetect or 0)]] = np.nan, 0
        return table.astype("f4")[stored]
    values = stored.astype("f4") * np.float32(gain) + np.float32(offset)
    values[stored == nodata] = np.nan
    if undetect is not None:
        values[stored == undetect] = 0
    return values


def odim(path: Path) -> Any:
    with h5py.File(path) as file:
        what = {**file["dataset1/what"].attrs, **getattr(file.get("dataset1/data1/what"), "attrs", {})}
        gain, offset, nodata, undetect = (what[key] for key in ("gain", "offset", "nodata", "undetect"))
        return rain(file["dataset1/data1/data"][:], gain, offset, nodata, undetect, what["quantity"] == b"DBZH")


def knmi(path: Path) -> Any:
    with h5py.File(path) as file:
        return rain(file["image1/image_data"][:], 0.01, 0, 65535, None)


def cf_netcdf(path: Path) -> Any:
    with netcdf.Dataset(path) as file:
        return file["rainfall_amount"][:].filled(np.nan)


def radolan(path: Path) -> Any:
    if not path.name.endswith(".tar.bz2"):
        values, about = wradlib.io.read_radolan_composite(str(path))
    else:
        with tarfile.open(path) as archive:
            member = archive.extractfile(archive.getmembers()[0])
            values, about = wradlib.io.read_radolan_composite(io.BytesIO(member.read() if member else b""))
    if about["producttype"] == "RX":
        return rain(np.where(values < 0, 250, values).astype("u1"), 0.5, -32.5, 250, 0, dbz=True)
    return np.where(values < 0, np.nan, values)


def grib(path: Path) -> Any:
    with rasterio.open(path) as file:
        values = file.read(1, out_dtype="f4")
    values[values < 0] = np.nan
    return values


def geotiff(path: Path) -> Any:
    with rasterio.open(path) as file:
        return rain(file.read(1), 0.5, -32, 255, 0, dbz=True)


def esri_ascii(path: Path) -> Any:
    scans = []
    with tarfile.open(path) as archive:
        for member in filter(None, map(archive.extractfile, archive)):
            with rasterio.MemoryFile(member.read()) as memory, memory.open() as file:
                scans.append(rain(file.read(1), 0.1, 0, -1, None))
    return scans


FILES: list[tuple[str, str, Callable[[Path], Any], list[str]]] = [
    ("radar/T_PAAH21_C_EUOC_20180824180000.hdf", "h5py", odim, []),
    ("radar/T_PASH22_C_EUOC_20241126020000.hdf", "h5py", odim, []),
    ("radar/composite_rs_sample.hd5", "h5py", odim, []),
    ("radar/composite_swe_gmap.h5", "h5py", odim, []),
    ("radar/RAD_NL25_RAP_5min_201008260400.h5", "h5py", knmi, []),
    ("radar/openrainer_RAD.nc", "netCDF4", cf_netcdf, []),
    ("radar/raa01-rw_10000-1408102050-dwd---bin.gz", "wradlib", radolan, []),
    ("radar/raa01-rx_10000-1408102050-dwd---bin.gz", "wradlib", radolan, []),
    ("radar/DE1200_RV2305081330.tar.bz2", "wradlib", radolan, []),
    ("radar/PrecipRate_00.00_20190610-000000.grib2", "GDAL", grib, []),
    ("radar-other/201609281535_FINUTM.tif", "GDAL", geotiff, []),
    ("radar-other/RW-20221018.tar.gz", "GDAL", esri_ascii, ASCII),
]


def milliseconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    result = work()
    elapsed = time.perf_counter() - start
    del result
    return 1000 * elapsed


def compare(binary: str, path: Path, read: Callable[[Path], Any], flags: list[str]) -> list[float]:
    """The medians of our decoder, the other reader and `inspect`. They take turns, so that load falls on each alike."""
    command = ["cargo", "bench", "--locked", "--quiet", "--bench", "decoder", "--", str(path), *flags]
    inspect = partial(subprocess.run, [binary, "inspect", path, *flags], check=True, capture_output=True)
    expected, runs = np.nansum(read(path), dtype="f8"), []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as decoder:
        assert decoder.stdin and decoder.stdout
        for _ in range(RUNS):
            print(file=decoder.stdin, flush=True)
            total, ours = map(float, decoder.stdout.readline().split())
            if not np.isclose(total, expected, rtol=1e-3):
                sys.exit(f"{path.name}: the other reader finds other rain")
            runs.append([ours, milliseconds(partial(read, path)), milliseconds(inspect)])
    return list(np.median(runs, axis=0))


def main(binary: str, shared: Path) -> None:
    warnings.simplefilter("ignore")
    print("| file | rainmerge, ms | other reader, ms | `inspect`, ms |\n|---|---|---|---|")
    for name, peer, read, flags in FILES:
        path = (shared / "data" / name).resolve()
        ours, theirs, whole = compare(binary, path, read, flags)
        print(f"| `{path.name}` | {ours:.1f} | {peer} {theirs:.1f} | {whole:.0f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
