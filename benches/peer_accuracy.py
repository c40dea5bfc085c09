"""Ten-fold scores of other merging tools at withheld gauges, as CSV.

usage: python benches/peer_accuracy.py CASE_DIR... > PEERS.csv

It needs benches/requirements-peers.txt and Debian's r-cran-gstat.

wradlib and mergeplg run with their defaults. gstat fits an exponential variogram to each
step's residuals; its members are its Gaussian prediction, cut at zero. It also runs on square
roots, as MeteoSwiss's CombiPrecip does; the estimate is then the mean of the squared members.
Where the gauges all agree it predicts their value, and where the drift is singular it drops the drift.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import wradlib
import xarray as xr
from case import FOLDS, Case, cases_in
from mergeplg import merge
from scipy.stats import norm

GSTAT = """
suppressMessages(library(gstat))
a <- commandArgs(TRUE); d <- read.csv(a[1]); asked <- as.formula(a[2]); nmax <- as.numeric(a[3])
d$mean <- NA; d$var <- NA
predict_fold <- function(train, test) {
  train <- train[!duplicated(train[c("gx", "gy")]), ]; train$x <- train$gx; train$y <- train$gy
  if (sd(train$g) == 0) return(list(var1.pred = train$g[1], var1.var = 0))
  f <- if (sd(train$r) == 0) g ~ 1 else asked
  sill <- var(resid(lm(f, train)))
  model <- vgm(0.8 * sill, "Exp", diff(range(train$x)) / 6, 0.2 * sill)
  try(silent = TRUE, {
    fit <- suppressWarnings(fit.variogram(variogram(f, ~x + y, train), model))
    if (!attr(fit, "singular") && all(fit$psill >= 0) && fit$range[2] > 0) model <- fit })
  out <- krige(f, ~x + y, train, test, model, nmax = nmax, debug.level = 0)
  if (anyNA(out$var1.pred)) krige(g ~ 1, ~x + y, train, test, model, nmax = nmax, debug.level = 0) else out }
for (s in unique(d$step)) for (k in unique(d$fold)) try(silent = TRUE, {
  test <- d$step == s & d$fold == k
  out <- predict_fold(d[d$step == s & d$fold != k, ], d[test, ])
  d$mean[test] <- out$var1.pred; d$var[test] <- out$var1.var })
write.csv(d, a[1])
"""


def splits(case: Case) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """(step, training stations, withheld stations) for every scored step and fold."""
    for step, usable in enumerate(case.usable):
        for fold in range(FOLDS):
            test = usable & (case.fold == fold)
            if test.any():
                yield step, usable & (case.fold != fold), test


def positions(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The gauges, and the centres of their cells, in km."""
    gauges = np.column_stack(case.in_km(case.gauge_x, case.gauge_y))
    pixels = np.column_stack(case.in_km(case.x[case.col], case.y[case.row]))
    return gauges, pixels


def by_wradlib(case: Case, adjuster: Any) -> np.ndarray:
    gauges, _ = positions(case)
    near = np.arange(-2, 3)
    rows = (case.row[:, None, None] + near[:, None]).clip(0, len(case.y) - 1)
    cols = (case.col[:, None, None] + near).clip(0, len(case.x) - 1)
    cells = np.unique(rows * len(case.x) + cols)
    row, col = np.divmod(cells, len(case.x))
    own = np.searchsorted(cells, case.row * len(case.x) + case.col)
    coords = np.column_stack(case.in_km(case.x[col], case.y[row]))
    out = np.full(case.observed.shape, np.nan)
    for step, train, test in splits(case):
        field = adjuster(gauges[train], coords)(case.observed[step, train], case.radar[step, row, col])
        out[step, test] = field[own[test]]
    return out


def by_mergeplg(case: Case, merger: Any) -> np.ndarray:
    """Runs on a grid made of the gauges' own pixels, which gives the full grid's values there."""
    gauges, pixels = (1000 * p for p in positions(case))
    degrees = pyproj.Transformer.from_crs(case.crs, case.crs.geodetic_crs, always_xy=True)
    lon, lat = degrees.transform(case.x[case.col], case.y[case.row])
    grid = {
        name: (("y", "x"), values[None])
        for name, values in dict(x_grid=pixels[:, 0], y_grid=pixels[:, 1], lon=lon, lat=lat).items()
    }
    out = np.full(case.observed.shape, np.nan)
    for fold in range(FOLDS):
        train = case.fold != fold
        at = dict(
            id=case.stations.index.values[train],
            x=("id", gauges[train, 0]),
            y=("id", gauges[train, 1]),
            lon=("id", case.stations.lon.values[train]),
            lat=("id", case.stations.lat.values[train]),
        )
        tool: Any = None
        for step in np.flatnonzero(case.usable.any(1)):
            time = dict(time=case.ends[step])
            radar = xr.DataArray(case.radar_at_gauges[step][None], dims=("y", "x"), coords=grid | time)
            values = xr.DataArray(case.observed[step, train], dims="id", coords=at | time)
            tool = tool or merger(radar, ds_gauges=values)
            with suppress(np.linalg.LinAlgError):
                out[step, ~train] = tool(radar, da_gauges=values).rainfall.values[0, ~train]
    return out


def by_gstat(case: Case, formula: str, nmax: str, power: float) -> tuple[np.ndarray, np.ndarray]:
    gauges, pixels = positions(case)
    step, at = np.nonzero(case.usable)
    with tempfile.NamedTemporaryFile(suffix=".csv") as file, tempfile.NamedTemporaryFile("w") as script:
        script.write(GSTAT)
        script.flush()
        g, r = (values[step, at].clip(0) ** power for values in (case.observed, case.radar_at_gauges))
        pd.DataFrame(
            dict(
                step=step,
                fold=case.fold[at],
                gx=gauges[at, 0],
                gy=gauges[at, 1],
                x=pixels[at, 0],
                y=pixels[at, 1],
                g=g,
                r=r,
            )
        ).to_csv(file.name)
        subprocess.run(["Rscript", script.name, file.name, formula, nmax], check=True, capture_output=True)
        table = pd.read_csv(file.name)
    mean, variance = np.full((2, *case.observed.shape), np.nan)
    mean[step, at], variance[step, at] = table["mean"], table["var"]
    return mean, variance


def rows(case: Case) -> Iterator[dict[str, object]]:
    yield dict(peer="raw radar", **case.errors(case.radar_at_gauges))
    for name in ("AdjustMFB", "AdjustAdd", "AdjustMultiply", "AdjustMixed"):
        yield dict(peer=f"wradlib {name}", **case.errors(by_wradlib(case, getattr(wradlib.adjust, name))))
    for name in ("MergeDifferenceIDW", "MergeDifferenceOrdinaryKriging", "MergeKrigingExternalDrift"):
        yield dict(peer=f"mergeplg {name}", **case.errors(by_mergeplg(case, getattr(merge, name))))
    yield from gstat_rows(case)


def gstat_rows(case: Case) -> Iterator[dict[str, object]]:
    scores = norm.ppf((np.arange(500) + 0.5) / 500)[:, None, None]
    for power, suffix in ((1.0, ""), (0.5, " on roots")):
        for name, formula, nmax in (("OK", "g~1", "Inf"), ("KED", "g~r", "Inf"), ("KED 30 nearest", "g~r", "30")):
            mean, variance = by_gstat(case, formula, nmax, power)
            drawn = (mean + scores * np.sqrt(variance.clip(0))).clip(0) ** (1 / power)
            members = np.where(np.isfinite(mean), drawn, case.radar_at_gauges)
            estimate = mean if power == 1 else members.mean(0)
            yield dict(peer=f"gstat {name}{suffix}", **case.errors(estimate), **case.spread(members))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cases = cases_in(map(Path, sys.argv[1:]))
    table = pd.DataFrame(dict(case=case.name, pairs=case.scored.sum(), **row) for case in cases for row in rows(case))
    table.to_csv(sys.stdout, index=False, float_format="%.4f")
