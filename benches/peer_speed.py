"""Seconds that other tools need for one step of a case, on every radar cell.

All solve one model: exponential, range 90 km, sill 0.1, nugget 0.02. Only computing is timed, not start-up or files.
"""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gridpp
import numpy as np
import pandas as pd
from case import Case
from scipy import fft, linalg
from scipy.spatial.distance import cdist

SCALE_KM, SILL, NUGGET, MEMBERS = 30.0, 0.1, 0.02, 50

GSTAT = f"""
suppressMessages(library(gstat)); a <- commandArgs(TRUE)
g <- read.csv(a[1]); cells <- read.csv(a[2])
cat(system.time(krige(g ~ r, ~x + y, g, cells, vgm({SILL}, "Exp", {SCALE_KM}, {NUGGET}),
    nmax = 12, debug.level = 0))[["elapsed"]])
"""


class Step:
    """The wettest step of a case, in km."""

    def __init__(self, case: Case) -> None:
        step = np.nansum(case.observed, 1).argmax()
        use = case.scored[step] & ~case.stations.duplicated().to_numpy()
        self.gauges = np.column_stack(case.in_km(case.gauge_x, case.gauge_y))[use]
        self.observed, self.drift = case.observed[step, use], case.radar_at_gauges[step, use]
        self.field = case.radar[step]
        valid = np.isfinite(self.field)
        self.cells = np.column_stack([axis[valid] for axis in case.in_km(*np.meshgrid(case.x, case.y))])
        self.radar = self.field[valid]


def covariance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.asarray(SILL * np.exp(cdist(a, b) / -SCALE_KM))


def dense_solve(step: Step) -> tuple[np.ndarray, np.ndarray]:
    """The exact estimate and variance from all gauges."""
    system = covariance(step.gauges, step.gauges) + NUGGET * np.eye(len(step.gauges))
    root = linalg.cholesky(system, lower=True)
    design = linalg.solve_triangular(root, np.c_[np.ones_like(step.drift), step.drift], lower=True)
    values = linalg.solve_triangular(root, step.observed, lower=True)
    precision = np.linalg.inv(design.T @ design)
    beta = precision @ design.T @ values
    whiten, right = np.asfortranarray(linalg.inv(root)), np.c_[design, values - design @ beta]
    mean, variance = np.empty((2, len(step.cells)))
    for start in range(0, len(step.cells), 2000):
        part = slice(start, start + 2000)
        white = linalg.blas.dtrmm(1, whiten, covariance(step.cells[part], step.gauges).T, lower=True, overwrite_b=True)
        drifts = np.c_[np.ones_like(step.radar[part]), step.radar[part]]
        products = linalg.blas.dgemm(1, white, right, trans_a=True)
        gap = drifts - products[:, :2]
        mean[part] = (drifts * beta).sum(1) + products[:, 2]
        variance[part] = SILL + NUGGET - np.einsum("ij,ij->j", white, white) + (gap @ precision * gap).sum(1)
    return mean, variance


def gstat_12_nearest(step: Step) -> float:
    with tempfile.TemporaryDirectory() as name:
        script, gauges, cells = (Path(name, file) for file in ("krige.R", "gauges", "cells"))
        pd.DataFrame(dict(x=step.gauges[:, 0], y=step.gauges[:, 1], g=step.observed, r=step.drift)).to_csv(gauges)
        pd.DataFrame(dict(x=step.cells[:, 0], y=step.cells[:, 1], r=step.radar)).to_csv(cells)
        script.write_text(GSTAT)
        return float(subprocess.check_output(["Rscript", script, gauges, cells], stderr=subprocess.DEVNULL))


def gridpp_12_nearest(step: Step) -> float:
    """Optimal interpolation: no drift is fitted and no variance returned, so it does less work."""

    def points(km: np.ndarray) -> object:
        zero = np.zeros(len(km))
        return gridpp.Points(1000 * km[:, 1], 1000 * km[:, 0], zero, zero, gridpp.Cartesian)

    start = time.perf_counter()
    gridpp.set_omp_threads(2)
    ratios, structure = np.full(len(step.drift), NUGGET / SILL), gridpp.BarnesStructure(1000 * SCALE_KM)
    cells, gauges = points(step.cells), points(step.gauges)
    gridpp.optimal_interpolation(cells, step.radar, gauges, step.observed, ratios, step.drift, structure, 12)
    return time.perf_counter() - start


def fft_members(step: Step) -> float:
    """Unconditioned fields by circulant embedding in SciPy, two a transform: a floor for any NumPy ensemble."""
    start = time.perf_counter()
    shape = [fft.next_fast_len(cells + 180) for cells in step.field.shape]
    lag_y, lag_x = (np.minimum(np.arange(cells), cells - np.arange(cells)) for cells in shape)
    spectrum = fft.fft2(SILL * np.exp(np.hypot(lag_y[:, None], lag_x) / -SCALE_KM)).real
    amplitude = np.sqrt(spectrum.clip(0) / spectrum.size).astype("f4")
    rng = np.random.default_rng(1)
    for _ in range(MEMBERS // 2):
        fft.fft2(amplitude * rng.standard_normal((*shape, 2), dtype="f4").view("c8")[..., 0], workers=2)
    return time.perf_counter() - start


PEERS: dict[str, Callable[[Step], float]] = {
    "gstat-12-nearest": gstat_12_nearest,
    "gridpp-12-nearest": gridpp_12_nearest,
    "fft-50-members": fft_members,
}
