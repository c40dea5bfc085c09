"""The dashboard with 2,000 catchments and 200 warnings: python benches/desk.py BINARY SHARED_DIR [SCREENSHOT]

Hourly steps on 200 × 200 cells with 100 gauges and 20 members, in Chromium at 1920 × 1080. Each catchment has twelve
thresholds. A time runs from the click or key until the page has drawn all that it asked for.
"""

import importlib
import statistics
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from load import made_up, servers, serving
from thresholds import DEPTHS_MM, GAUGES, X, Y

browser = importlib.import_module("support.browser")
COLUMNS, ROWS, WARNINGS, REPEATS = 50, 40, 200, 5
SEVERITIES = "yellow", "orange", "red"
TIMED = """
    const began = performance.now();
    document.querySelector(arguments[0]).click();
    const frame = () => new Promise((resume) => requestAnimationFrame(() => setTimeout(resume)));
    return (async () => {
        do await frame(); while (document.body.ariaBusy === "true");
        return performance.now() - began;
    })();
"""


def rain_mm(x: Any, y: Any) -> Any:
    return 1 + 50 * np.exp(-(((x - X.mean()) / 45_000) ** 2) - ((y - Y.mean()) / 30_000) ** 2)


def table(names: list[str], warned: list[str]) -> str:
    """The thresholds of the catchments that are not `warned` are out of reach."""
    rows = ["catchment,duration,severity,depth_mm"]
    for name in names:
        for duration, depths in DEPTHS_MM.items():
            factor = (0.5 if duration == "1h" else 2) if name in warned else 10
            rows += [f"{name},{duration},{own},{factor * mm}" for own, mm in zip(SEVERITIES, depths, strict=True)]
    return "\n".join(rows)


def fill(service: Any) -> None:
    for hour in 1, 2, 3:
        service.post("gauges", made_up.csv(made_up.gauge_table(*GAUGES, rain_mm(*GAUGES).round(1), hour)))
        radar = made_up.radar_dataset([0.7 * rain_mm(*np.meshgrid(X, Y))], [hour], X, Y)
        service.post("radar", bytes(radar.to_netcdf(engine="scipy")))
        service.wait_for_merges()
    rain = service.call("GET", "products/latest/catchments")["catchments"]
    names = [own["name"] for own in sorted(rain, key=lambda own: -own["mean_mm"])]
    service.http.put(f"{service.url}/v1/domains/default/thresholds", table(names, names[:WARNINGS])).raise_for_status()
    service.wait_for_merges()


def measure(service: Any) -> None:
    with browser.open_browser() as chromium:
        chromium.set_window_size(1920, 1080)
        page = browser.Dashboard(chromium, service)
        page.shows("#caption", "03:00 UTC")
        page.shows("#in-force", f"{WARNINGS} warnings")
        print(f"| opening the page | {page.script('return performance.now()'):.0f} ms |")
        if len(sys.argv) > 3:
            chromium.save_screenshot(sys.argv[3])
        for what, *controls in [
            ("a step back or forward", "#back", "#forward"),
            ("another layer", "[data-layer=radar]", "[data-layer=precipitation]"),
            ("a click on a warning", "#warnings li:first-child .link", "#warnings li:last-child .link"),
        ]:
            times = [page.script(TIMED, control) for control in controls * REPEATS]
            print(f"| {what} | {statistics.median(times):.0f} ms |")


def main() -> None:
    boxes = {f"c{x}-{y}": (4 * x, 5 * y, 4 * x + 4, 5 * y + 5) for x in range(COLUMNS) for y in range(ROWS)}
    with tempfile.TemporaryDirectory() as folder, closing(servers.Postgres()) as postgres:
        shapes = made_up.write_catchments(Path(folder, "catchments.json"), **boxes)
        with serving(postgres, f'[domains.default]\ncatchments = "{shapes}"') as service:
            fill(service)
            measure(service)


if __name__ == "__main__":
    main()
