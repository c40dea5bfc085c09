"""What hindsight costs the service in revisions, storage and bytes for Kafka. Start it with scripts/bench.

A case is sent step by step, with the stage and without it, at the default 20 members. `kafka` counts the NetCDF of
each revision's field, and of its members where those are sent. `kept` is after the replaced members have expired.
"""

import importlib
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd

os.environ["RAINMERGE_BINARY"] = str(Path(sys.argv[1]).resolve())
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
feeds, made_up, product = (importlib.import_module(f"support.{name}") for name in ("feeds", "made_up", "product"))

CASES = {"luxembourg": "10m", "bill": "1h"}


def megabytes(folder: Path) -> float:
    return sum(file.stat().st_size for file in (folder / "blobs").rglob("*") if file.is_file()) / 1e6


def send(service: Any, case: Any, step: str) -> None:
    length = pd.Timedelta(step.replace("m", "min"))
    for end in pd.DatetimeIndex(case.radar.time).ceil(length).unique():
        part = case.between(end - length, end)
        service.post("gauges", made_up.csv(part.table()))
        service.post("radar", part.radar_bytes())
        service.wait_for_merges()


def cost(case: Any, step: str, *flags: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = "--step", step, "--data-dir", folder, "--gauge-wait", "1s", "--revision-wait", "0s", *flags
        service = product.Service(folder, ["serve", *settings])
        try:
            send(service, case, step)
            newest, sent = service.products(), 0
            for last in newest:
                for revision in range(1, last["revision"] + 1):
                    own = service.product(f"{last['time']}?revision={revision}")
                    links = ["field"] if "hour" in own else ["field", "ensemble"]
                    sent += sum(len(service.get(own["links"][link]).content) for link in links)
        finally:
            service.stop()
        stored = megabytes(folder)
        (folder / "tidy.toml").write_text(
            f'[domains.default]\nstep = "{step}"\n[retention]\nreplaced_members = "1s"\norphans = "1s"'
        )
        time.sleep(2)
        product.run("tidy", "--config", folder / "tidy.toml", "--data-dir", folder)
        revisions = sum(own["revision"] for own in newest) / len(newest)
        return {
            "revisions a step": revisions,
            "stored MB": stored,
            "kept MB": megabytes(folder),
            "kafka MB": sent / 1e6,
        }


if __name__ == "__main__":
    for title, length in CASES.items():
        inputs = feeds.Feeds.of_case(Path(sys.argv[2], "data/cases", title))
        table = pd.DataFrame({"without": cost(inputs, length, "--without", "hindsight"), "with": cost(inputs, length)})
        print(title, table.assign(ratio=table["with"] / table.without).round(2).to_string(), sep="\n", flush=True)
