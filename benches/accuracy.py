"""Ten-fold scores of `auto` on the real cases: with each stage off, and with corrupted gauges.

Start it with scripts/bench. The comparison with other tools is score.py's; the other parts use hourly steps only.
"""

import importlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from common import inputs_of

STAGES = ["quality", "clutter", "advection", "alignment", "transform", "weighing", "carry-over"]
FAULTS = ["impossible", "stuck", "blocked", "false zeros", "false rain", "spikes", "clock shift"]


def corrupt(rows: pd.DataFrame, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """One fault, by turns, in each of 5 % of the stations: at least one."""
    rng, names, rows = np.random.default_rng(seed), rows.station.unique(), rows.copy()
    faulty = list(rng.choice(names, max(1, round(0.05 * len(names))), replace=False))
    for turn, name in enumerate(faulty, seed):
        own = rows.station == name
        values, hours = (
            rows.value[own].to_numpy(),
            pd.Timedelta(rows.period[own].iloc[0].replace("m", "min")).seconds / 3600,
        )
        some = rng.random(len(values)) < max(0.1, 1 / len(values))
        rows.loc[own, "value"] = {
            "impossible": np.where(some, 900.0, values),
            "stuck": np.full(len(values), round(4 * hours, 1)),
            "blocked": (0.1 * values).round(1),
            "false zeros": np.zeros(len(values)),
            "false rain": np.where(some, values + round(5 * hours**0.5, 1), values),
            "spikes": np.where(some, values + round(40 * hours**0.5, 1), values),
            "clock shift": np.roll(values, round(1 / hours)),
        }[FAULTS[turn % len(FAULTS)]]
    return rows, faulty


def at_withheld_gauges(binary: str, case: Any, rows: pd.DataFrame, folder: Path) -> np.ndarray:
    estimates = np.full(case.observed.shape, np.nan)
    for fold in range(10):
        test = case.fold == fold
        rows[~rows.station.isin(case.stations.index[test])].to_csv(folder / "g.csv", index=False)
        files = ["--radar", case.folder / "radar.nc", "--gauges", folder / "g.csv", "--out", folder / "o.nc"]
        subprocess.run(
            [binary, "merge", *files, "--step", case.step, "--offset", case.offset], check=True, capture_output=True
        )
        field = xr.load_dataset(folder / "o.nc").precipitation.reindex(time=case.ends).to_numpy()
        estimates[:, test] = field[:, case.row[test], case.col[test]]
    return estimates


def verify(binary: str, case: Any, folder: Path, *flags: str) -> dict[str, float]:
    command = [binary, "verify", *inputs_of(case.folder), "--step", case.step, "--offset", case.offset, *flags]
    subprocess.run([*map(str, command), "--json", str(folder / "v.json")], check=True, capture_output=True)
    return dict(json.loads((folder / "v.json").read_text())["methods"][0])


def main(binary: str, shared: Path, folder: Path, parts: list[str]) -> None:
    sys.path.insert(0, str(shared / "tools"))
    tools, score = importlib.import_module("case"), importlib.import_module("score")
    folders = sorted((shared / "data/cases").iterdir())
    cases = [tools.Case(case, step) for case in folders for step in tools.steps_of(case)]
    hourly = [case for case in cases if case.step == "1h"]
    if "peers" in parts:
        scores = score.table(binary, shared / "data/peer-accuracy.csv", folders)
        print(scores.round(3).to_string(), score.overall(scores).round(3).to_string(), sep="\n", flush=True)
    if "stages" in parts:
        whole = pd.DataFrame(verify(binary, case, folder, "--method", "auto") for case in hourly)[["rmse", "crps"]]
        for stage in STAGES:
            off = pd.DataFrame(verify(binary, case, folder, "--method", "auto", "--without", stage) for case in hourly)
            change = 100 * (off[["rmse", "crps"]] / whole - 1)
            print(f"without {stage}, % by case:", change.round(1).to_dict("list"), flush=True)
    for case in hourly if "faults" in parts else []:
        rows, faulty = corrupt(case.rows, seed=1)
        clean = case.scored & ~case.stations.index.isin(faulty)
        errors = ((at_withheld_gauges(binary, case, some, folder) - case.observed)[clean] for some in (case.rows, rows))
        before, after = (np.sqrt(np.mean(error**2)) for error in errors)
        print(
            f"{case.name}: {len(faulty)} faulty gauges raise the RMSE by {100 * (after / before - 1):.1f} %", flush=True
        )
    for case in hourly if "members" in parts else []:
        for generator in ("merged", "radar"):
            found = verify(binary, case, folder, "--method", "auto", "--members", "100", "--generator", generator)
            print(
                f"{case.name}, {generator}: fit {found['goodness_of_fit']:.3f}, volume {found['member_volume']:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(sys.argv[2]), Path(scratch), sys.argv[3:] or ["peers", "stages", "faults", "members"])
