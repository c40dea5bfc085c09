"""How soon the newest step is out while late readings or a backlog compete with it. Start it with scripts/bench.

Five-minute steps of 400 x 400 cells with 1,100 gauges, the default method and members, on a throw-away Postgres.
A delay runs from the step's last input being acknowledged to its product being on the API.
"""

import importlib
import os
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

os.environ["RAINMERGE_BINARY"] = str(Path(sys.argv[1]).resolve())
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
made_up, product, servers = (importlib.import_module(f"support.{name}") for name in ("made_up", "product", "servers"))

CELLS, GAUGES, LATE_GAUGES = 400, 1100, 100
STEP = pd.Timedelta(minutes=5)
QUIET_STEPS = 12
LATE_READINGS_A_SECOND, LATE_SECONDS, SECONDS_BETWEEN_STEPS = 4, 120, 10
BACKLOG_STEPS = int(os.environ.get("BACKLOG_STEPS", 576))


class Showers:
    """They drift east over about half of the grid, and the radar is patchily wrong."""

    def __init__(self) -> None:
        self.chance = np.random.default_rng(1)
        self.rain = 0.5 * (self.noise(60) + 0.5 * self.noise(10)).clip(0) ** 2
        self.error = np.exp(0.4 * self.noise(30) - 0.3)
        self.x, self.y = 300_500.0 + 1000 * np.arange(CELLS), 5_000_500.0 + 1000 * np.arange(CELLS)
        self.row, self.column = np.divmod(self.chance.choice(CELLS**2, GAUGES + LATE_GAUGES, replace=False), CELLS)

    def noise(self, km: int) -> Any:
        return ndimage.zoom(self.chance.standard_normal((CELLS // km + 3,) * 2), km, order=1)[:CELLS, :CELLS]

    def truth(self, step: int) -> Any:
        return np.roll(self.rain, 3 * step, axis=1)

    def end(self, step: int) -> str:
        return f"{made_up.START + step * STEP:%Y-%m-%dT%H:%M:%SZ}"

    def radar(self, step: int) -> bytes:
        depths = [(self.truth(step) * self.error).round(2)]
        return bytes(made_up.radar_dataset(depths, [step / 12], self.x, self.y, length=STEP).to_netcdf(engine="scipy"))

    def gauges(self, step: int) -> Any:
        depths = self.truth(step)[self.row, self.column] * self.chance.lognormal(0, 0.15, len(self.row))
        table = made_up.gauge_table(self.x[self.column], self.y[self.row], depths.round(1))
        return table.assign(time=self.end(step), period="5m")


@contextmanager
def serving(postgres: Any, *flags: str) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["serve", "--step", "5m", "--database-url", postgres.new_database(), *flags]
        service = product.Service(Path(folder), arguments)
        try:
            yield service
        finally:
            service.stop()


def seconds_until(check: Callable[[], object], every: float) -> float:
    start = time.perf_counter()
    while not check():
        time.sleep(every)
    return time.perf_counter() - start


def send(service: Any, showers: Showers, step: int, gauges: int = GAUGES) -> None:
    service.post("gauges", made_up.csv(showers.gauges(step)[:gauges]))
    service.post("radar", showers.radar(step))


def delay_of(service: Any, showers: Showers, step: int) -> float:
    path = f"/v1/domains/default/products?from={showers.end(step)}"
    return seconds_until(lambda: service.get(path).json()["products"], 0.02)


def drain(service: Any) -> float:
    return seconds_until(lambda: service.get("/v1/domains/default").json()["pending_steps"] == 0, 0.25)


def quiet_delay(service: Any, showers: Showers) -> float:
    delays = []
    for step in range(1, QUIET_STEPS + 1):
        send(service, showers, step)
        delays.append(delay_of(service, showers, step))
    return statistics.median(delays[2:])


def verdict(quiet: float, worst: float) -> str:
    limit = 3 * quiet + 1
    return f"quiet {quiet:.2f} s, limit {limit:.2f} s: {'met' if worst <= limit else 'MISSED'}"


def late_readings(postgres: Any, *flags: str) -> None:
    """The late readings are of further stations, for the first hour. New steps come 30 times as often as live."""
    showers = Showers()
    late = pd.concat(showers.gauges(step)[GAUGES:] for step in range(1, QUIET_STEPS)).sample(frac=1, random_state=1)
    with serving(postgres, *flags) as service:
        quiet = quiet_delay(service, showers)
        start = time.perf_counter()

        def trickle() -> None:
            for row in range(LATE_READINGS_A_SECOND * LATE_SECONDS):
                time.sleep(max(0.0, start + row / LATE_READINGS_A_SECOND - time.perf_counter()))
                service.post("gauges", made_up.csv(late[row : row + 1]))

        sender = threading.Thread(target=trickle)
        sender.start()
        delays = []
        for number in range(1, LATE_SECONDS // SECONDS_BETWEEN_STEPS + 1):
            time.sleep(max(0.0, start + number * SECONDS_BETWEEN_STEPS - time.perf_counter()))
            send(service, showers, QUIET_STEPS + number)
            delays.append(delay_of(service, showers, QUIET_STEPS + number))
        sender.join()
        drained = drain(service)
        revisions = sum(product["revision"] - 1 for product in service.products())
    print(f"late readings {' '.join(flags)}: median {statistics.median(delays):.2f} s, worst {max(delays):.2f} s")
    print(f"  {verdict(quiet, max(delays))}; {revisions} revisions, settled {drained:.0f} s after the last input")


def backlog(postgres: Any) -> None:
    """A mended line sends all that it held, oldest first. While that drains, new steps keep coming."""
    showers = Showers()
    with serving(postgres) as service:
        quiet = quiet_delay(service, showers)
        start = time.perf_counter()
        newest = QUIET_STEPS + BACKLOG_STEPS
        for step in range(QUIET_STEPS + 1, newest + 1):
            send(service, showers, step)
        delays = [delay_of(service, showers, newest)]
        waiting = service.get("/v1/domains/default").json()["pending_steps"]
        for step in range(newest + 1, newest + 6):
            time.sleep(SECONDS_BETWEEN_STEPS)
            send(service, showers, step)
            delays.append(delay_of(service, showers, step))
        drain(service)
        seconds, merges = time.perf_counter() - start, service.metric("products_total") - QUIET_STEPS
    print(f"backlog: its newest step {delays[0]:.2f} s with {waiting} pending; later ones {max(delays[1:]):.2f} s")
    print(f"  {verdict(quiet, max(delays))}; {merges:.0f} revisions, settled {seconds:.0f} s after its first input")


if __name__ == "__main__":
    with closing(servers.Postgres()) as server:
        print(f"[{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f}]", flush=True)
        late_readings(server)
        late_readings(server, "--revision-wait", "0s")
        backlog(server)
