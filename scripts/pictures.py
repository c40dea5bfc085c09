"""Draws the manual's pictures into docs.

usage: python scripts/pictures.py BINARY RADAR GAUGES

RADAR and GAUGES are the tutorial's openrainer_RAD.nc and openrainer_AWS.nc. The other pictures are of the demo's storm.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
RAIN = plt.get_cmap("YlGnBu").with_extremes(under="white")


def merge(binary: str, folder: Path, radar: Path, gauges: Path, *flags: str) -> tuple[xr.Dataset, list[Any]]:
    """The fields, and each step's report."""
    out, report = folder / "merged.nc", folder / "report.jsonl"
    files = ["--radar", radar, "--gauges", gauges, "--out", out, "--report", report]
    subprocess.run([binary, "merge", *map(str, files), *flags], check=True, capture_output=True)
    return xr.load_dataset(out), [json.loads(line) for line in report.read_text().splitlines()]


def save(figure: Figure, name: str) -> None:
    """With a palette, which makes the file a third of the size."""
    figure.savefig(DOCS / name, dpi=100, bbox_inches="tight")
    Image.open(DOCS / name).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(DOCS / name, optimize=True)


def radar_and_merged(binary: str, folder: Path, radar: Path, gauges: Path) -> None:
    raw, _ = merge(binary, folder, radar, gauges, "--method", "radar")
    merged, reports = merge(binary, folder, radar, gauges)
    readings = pd.DataFrame(gauge for report in reports for gauge in report["gauges"] if gauge["used"])
    totals = readings.groupby(["lon", "lat", "station"]).value.sum(min_count=len(reports)).dropna().reset_index()
    norm = BoundaryNorm([0.2, 1, 2, 5, 10, 15, 20, 30, 40], RAIN.N, extend="max")
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.1), layout="constrained", sharey=True)
    for panel, title, fields in zip(panels, ("Radar", "Merged"), (raw, merged), strict=True):
        mesh = panel.pcolormesh(fields.lon, fields.lat, fields.precipitation.sum("time"), cmap=RAIN, norm=norm)
        panel.scatter(totals.lon, totals.lat, 16, totals.value, cmap=RAIN, norm=norm, edgecolors="k", linewidths=0.5)
        panel.set(title=title, xlim=(9.1, 12.9), ylim=(43.6, 45.2), xlabel="°E", aspect=1 / np.cos(np.radians(44.4)))
    panels[0].set_ylabel("°N")
    figure.colorbar(mesh, ax=panels, label="mm in two hours", shrink=0.85, format="%g")
    save(figure, "radar-and-merged.png")


def members(merged: xr.Dataset) -> None:
    step = merged.isel(time=-1)
    first, second = step.precipitation_ensemble
    depths = {"Estimate": step.precipitation, "Member 0": first, "Member 1": second}
    errors = {
        "Standard deviation": step.precipitation_sd,
        "Member 0 less the estimate": first - step.precipitation,
        "Member 1 less the estimate": second - step.precipitation,
    }
    scales = [
        (RAIN, BoundaryNorm([0.2, 1, 2, 4, 7, 10, 15, 20, 30], RAIN.N, extend="max")),
        (plt.get_cmap("BrBG"), BoundaryNorm([-4, -2, -1, -0.3, 0.3, 1, 2, 4], 256, extend="both")),
    ]
    figure, rows = plt.subplots(2, 3, figsize=(9.5, 4.8), layout="constrained")
    for panels, fields, (colours, norm) in zip(rows, (depths, errors), scales, strict=True):
        for panel, (title, field) in zip(panels, fields.items(), strict=True):
            mesh = panel.pcolormesh(step.x, step.y, field, cmap=colours, norm=norm)
            panel.set(title=title, xticks=[], yticks=[], aspect=1)
        figure.colorbar(mesh, ax=panels, label="mm", shrink=0.9, format="%g")
    save(figure, "members.png")


def variograms(reports: list[Any]) -> None:
    figure, (curves, sills) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
    hours = 0.25 * np.arange(1, len(reports) + 1)
    fitted = [report["variogram"] for report in reports]
    sills.plot(hours, [model["nugget"] + model["sill"] for model in fitted], ".-", color="grey")
    distance_km = np.linspace(0, 70, 100)
    for index, colour in ((3, "#0072b2"), (8, "#e69f00"), (11, "#009e73")):
        model = fitted[index]
        lags = pd.DataFrame(model["lags"])
        curve = model["nugget"] + model["sill"] * (1 - np.exp(-3 * distance_km / model["range_km"]))
        curves.plot(lags.distance_km, lags.semivariance, ".", color=colour)
        curves.plot(distance_km, curve, color=colour, label=f"after {hours[index]:g} h")
        sills.plot(hours[index], model["nugget"] + model["sill"], "o", color=colour)
    curves.set(xlabel="distance between two gauges, km", ylabel="semivariance, mm²", xlim=(0, 70), ylim=(0, 0.6))
    curves.legend(frameon=False, loc="upper right", ncols=2)
    sills.set(xlabel="hours into the storm", ylabel="nugget + sill, mm²", ylim=(0, None))
    save(figure, "variograms.png")


def main(binary: str, radar: Path, gauges: Path, folder: Path) -> None:
    radar_and_merged(binary, folder, radar, gauges)
    subprocess.run([binary, "demo", "--write", folder], check=True, capture_output=True)
    storm = folder / "radar.nc", folder / "gauges.csv"
    members(merge(binary, folder, *storm, "--members", "2")[0])
    variograms(merge(binary, folder, *storm, "--step", "15m", "--method", "ked")[1])


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), Path(scratch))
