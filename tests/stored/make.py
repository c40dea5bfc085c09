"""Writes format-N.tar.gz: a small store from the built program, where N is its newest migration.

Run it from tests/ with the tests' Python, as `python -m stored.make`. A released format's file never changes.
"""

import json
import tarfile
import tempfile
from pathlib import Path

from support.made_up import Weather, csv
from support.product import ROOT, Service

# The methods that keep state from step to step.
METHODS = "auto", "kalman", "todini"

with tempfile.TemporaryDirectory() as name:
    folder, weather, expected = Path(name), Weather(), {}
    domains = "".join(f'[domains.{method}]\nmethod = "{method}"\nmembers = 2\n' for method in METHODS)
    (folder / "config.toml").write_text(f'gauge_wait = "1h"\n{domains}')
    service = Service(folder, ["serve", "--config", "config.toml", "--data-dir", "data"])
    try:
        for domain in METHODS:
            service.feed(weather, 1, 2, domain=domain)
            service.post("gauges", csv(weather.gauges(2)[:1].assign(value=4.0)), domain)
            products = service.settle(domain)
            expected[domain] = [
                [p["time"], p["revision"], float(service.field(p).precipitation.sum())] for p in products
            ]
            # This step is left waiting for its radar.
            service.post("gauges", csv(weather.gauges(3)), domain)
    finally:
        service.stop()
    (folder / "expected.json").write_text(json.dumps(expected))
    newest = max(int(path.name[:4]) for path in (ROOT / "migrations").glob("*.sql"))
    with tarfile.open(ROOT / f"tests/stored/format-{newest}.tar.gz", "w:gz") as archive:
        for part in "config.toml", "expected.json", "data":
            archive.add(folder / part, part)
