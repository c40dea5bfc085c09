"""Chooses the constants of `auto`, and scores that choice on cases that had no say in it.

usage: python benches/tune.py RAINMERGE SHARED [CONSTANT...]

RAINMERGE is built with `--features tuning`. The constants are those that src/merge marks with `tuned`. Each is tried
alone at two thirds and one and a half times its value, at the longest step of each case. A trial is taken where it
lowers the geometric mean of the errors of steps and of storm totals by 0.1 %. Then each case is merged with the
choice that the other cases make.
"""

import os
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import ten_fold
from case import Case, duration, steps_of

FACTORS = 2 / 3, 1.5
MIN_GAIN = 0.001
Trial = tuple[str, float]


def constants() -> dict[str, float]:
    source = "".join(file.read_text() for file in sorted(Path(__file__).parents[1].glob("src/merge/**/*.rs")))
    return {name: float(value) for name, value in re.findall(r'tuned\("(\w+)", ([\d.]+)\)', source)}


def ratios(binary: str, case: Case, peers: pd.DataFrame, trials: list[Trial]) -> pd.Series:
    """Over the best peer's. The total's is missing where the peers have none."""
    os.environ["RAINMERGE_CONSTANTS"] = " ".join(f"{name}={value}" for name, value in trials)
    errors = pd.Series(case.errors(ten_fold(binary, case, case.rows)))
    return errors[["rmse", "total"]] / peers.loc[case.name]


def choose(losses: pd.DataFrame, trials: list[Trial]) -> list[Trial]:
    """`losses` has a row for each score of each case, and a column for each trial, as logarithms over the usual."""
    chosen: dict[str, Trial] = {}
    for number, loss in losses.mean().sort_values().items():
        name, value = trials[number]
        if loss < -MIN_GAIN:
            chosen.setdefault(name, (name, value))
    return list(chosen.values())


def main(binary: str, shared: Path, names: list[str]) -> None:
    values = constants()
    trials = [(name, round(values[name] * factor, 3)) for name in names or values for factor in FACTORS]
    peers = pd.read_csv(shared / "data/peer-accuracy.csv").groupby("case")[["rmse", "total"]].min()
    cases = [Case(folder, max(steps_of(folder), key=duration)) for folder in sorted((shared / "data/cases").iterdir())]

    def of_all(*some: Trial) -> pd.Series:
        return pd.concat({case.name: ratios(binary, case, peers, list(some)) for case in cases}).dropna()

    usual, losses = of_all(), pd.DataFrame()
    for number, trial in enumerate(trials):
        losses[number] = np.log(of_all(trial) / usual)
        print(*trial, f"{100 * losses[number].mean():+.2f} %", flush=True)
    if not losses.any(axis=None):
        sys.exit("no constant has any effect; build the program with --features tuning")
    print("all cases choose", choose(losses, trials))

    left_out = {}
    for case in cases:
        chosen = choose(losses.drop(case.name), trials)
        left_out[case.name] = ratios(binary, case, peers, chosen)
        print(f"without {case.name}:", chosen, flush=True)
    table = pd.DataFrame({"usual": usual, "left out": pd.concat(left_out).dropna()}).unstack()
    table.loc["geometric mean"] = np.exp(np.log(table).mean())
    print(table.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
