"""Tiles and the map of the germany case, over HTTP: python benches/tiles.py BINARY SHARED_DIR."""

import http.client
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

DOMAIN = "/v1/domains/default"
LATEST = f"{DOMAIN}/products/latest"
CLIENTS = 4
SECONDS = 3


class Client:
    def __init__(self, address: str) -> None:
        self.connection = http.client.HTTPConnection(address, timeout=300)

    def send(self, path: str, body: bytes | None = None) -> bytes:
        self.connection.request("GET" if body is None else "POST", path, body)
        response = self.connection.getresponse()
        content = response.read()
        if response.status != 200:
            raise RuntimeError(f"{path}: {content!r}")
        return content

    def json(self, path: str) -> Any:
        return json.loads(self.send(path))

    def milliseconds(self, path: str) -> float:
        start = time.perf_counter()
        self.send(path)
        return 1000 * (time.perf_counter() - start)


def tiles(bounds: list[float], zoom: int) -> list[str]:
    """Those that cover the bounds."""
    west, south, east, north = bounds
    left, right = (int((lon + 180) / 360 * 2**zoom) for lon in (west, east))
    top, bottom = (int((1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * 2**zoom) for lat in (north, south))
    return [f"{LATEST}/tiles/{zoom}/{x}/{y}.png" for x in range(left, right + 1) for y in range(top, bottom + 1)]


def report(what: str, times: list[float]) -> None:
    print(f"{what}: median {statistics.median(times):.1f} ms, slowest {max(times):.1f} ms, of {len(times)}")


def requests_a_second(address: str, path: str) -> float:
    def keep_asking(_: int) -> int:
        client, count, end = Client(address), 0, time.perf_counter() + SECONDS
        while time.perf_counter() < end:
            client.send(path)
            count += 1
        return count

    with ThreadPoolExecutor(CLIENTS) as pool:
        return sum(pool.map(keep_asking, range(CLIENTS))) / SECONDS


def measure(address: str, case: Path) -> None:
    client = Client(address)
    client.send(f"{DOMAIN}/gauges", (case / "gauges.csv").read_bytes())
    client.send(f"{DOMAIN}/radar", (case / "radar.nc").read_bytes())
    while not client.json(DOMAIN)["newest_product"]:
        time.sleep(0.2)
    bounds = client.json(f"{LATEST}/tiles.json")["bounds"]
    middle = f"{LATEST}/tiles/6/33/21.png"
    layers = ["precipitation", "sd", "radar", *(f"member&member={member}" for member in range(20))]
    report("uncached tile, field read from the store", [client.milliseconds(f"{middle}?layer={one}") for one in layers])
    paths = [path for zoom in range(3, 9) for path in tiles(bounds, zoom) if path != middle]
    report("uncached tile, field in memory", [client.milliseconds(path) for path in paths])
    report("cached tile", [client.milliseconds(path) for path in paths])
    chances = [client.milliseconds(f"{middle}?layer=exceedance&threshold={mm}") for mm in range(1, 6)]
    report("first tile of a probability, from 20 members", chances)
    print(f"map.png: {requests_a_second(address, f'{LATEST}/map.png'):.0f} requests a second")
    print(f"load average: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


def main(binary: str, shared: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [
            binary,
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--data-dir",
            folder,
            "--offset",
            "50m",
            "--method",
            "ked",
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as service:
            try:
                assert service.stdout
                measure(service.stdout.readline().split("//")[1].strip(), shared / "data/cases/germany")
            finally:
                service.terminate()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
