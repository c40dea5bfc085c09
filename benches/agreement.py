"""Whether short steps sum to the hourly product, and members hold what was measured. Start it with scripts/bench.

Each case is merged hourly, and at the length of its radar's scans where that is shorter.

- `difference` is the RMS of the two's difference over the hourly mean, in the cell-hours where either has 0.5 mm.
- `peaks` is the short steps' sum over the hourly product, in the wettest hundredth of those.
- `heavy` counts the hours in which a gauge that was used had 10 mm, and `held` those inside its cell's 20 members.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from case import Case, duration, steps_of

HEAVY_MM, WET_MM = 10, 0.5


class Hours:
    """Sums over the case's hours: `estimate` is (hour, y, x), and `members` (member, hour, station)."""

    def __init__(self, binary: str, case: Case, minutes: int, flags: list[str]) -> None:
        offset = duration(case.offset) // duration("1m") % minutes
        ends = [pd.date_range(end=end, periods=60 // minutes, freq=f"{minutes}min") for end in case.ends]
        with tempfile.TemporaryDirectory() as folder:
            out, report = Path(folder, "out.nc"), Path(folder, "report.jsonl")
            files = ["--radar", case.folder / "radar.nc", "--gauges", case.folder / "gauges.csv", "--report", report]
            settings = ["--step", f"{minutes}m", "--offset", f"{offset}m", "--members", "20", "--seed", "1", *flags]
            subprocess.run(
                [binary, "merge", *map(str, files), "--out", out, *settings], check=True, capture_output=True
            )
            estimates, members = [], []
            with xr.open_dataset(out) as merged:
                for steps in ends:
                    hour = merged.reindex(time=steps)
                    estimates.append(hour.precipitation.to_numpy().sum(0))
                    members.append(hour.precipitation_ensemble.to_numpy()[..., case.row, case.col].sum(0))
            reports = [json.loads(line) for line in report.read_text().splitlines()]
        self.estimate, self.members = np.stack(estimates), np.stack(members, axis=1)
        used = {
            pd.Timestamp(step["time"]).tz_localize(None): {one["station"] for one in step["gauges"] if one["used"]}
            for step in reports
        }
        always = [set.intersection(*(used.get(end, set()) for end in steps)) for steps in ends]
        self.used = np.stack([case.stations.index.isin(names) for names in always])

    def holding(self, case: Case) -> dict[str, int]:
        heavy = self.used & (case.observed >= HEAVY_MM)
        inside = (case.observed >= self.members.min(0)) & (case.observed <= self.members.max(0))
        return {"heavy": heavy.sum(), "held": (heavy & inside).sum()}

    def against(self, hourly: "Hours") -> dict[str, float]:
        wet = np.maximum(hourly.estimate, self.estimate) >= WET_MM
        whole, sums = hourly.estimate[wet], self.estimate[wet]
        top = whole >= np.quantile(whole, 0.99)
        difference = np.sqrt(np.mean((sums - whole) ** 2)) / whole.mean()
        return {"difference": difference, "peaks": sums[top].sum() / whole[top].sum()}


def main(binary: str, shared: Path, flags: list[str]) -> None:
    rows = {}
    for folder in sorted((shared / "data/cases").iterdir()):
        if "1h" not in steps_of(folder):
            continue
        case = Case(folder, "1h")
        hourly = Hours(binary, case, 60, flags)
        rows[case.name] = pd.Series(hourly.holding(case))
        with xr.open_dataset(folder / "radar.nc") as radar:
            minutes = int(np.diff(radar.time_bnds.values[0])[0] / np.timedelta64(1, "m"))
        if minutes < 60:
            short = Hours(binary, case, minutes, flags)
            rows[f"{folder.name} {minutes}m"] = pd.Series(short.holding(case) | short.against(hourly))
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
