"""Routing speed, load time and memory at several sizes: `python -m tests.bench.routing`.

Each size is loaded in a fresh process, in a thread as on a reload, while the main thread measures how
late it is woken. Every answer is checked against the arithmetic that made the data.
"""

import json
import math
import multiprocessing
import random
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import shapely  # noqa: F401  Imported here so that the library is not counted as data.

from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from keypulse.sip.caller import Caller, Location, Service

SIZES = [(10_000, 50), (100_000, 500), (1_000_000, 5_000)]
"""Numbers, and polygons. There are ten street ranges for each polygon."""
ZONES = 500
DECISIONS = 10_000
"""Of each kind."""
CELL, COLUMNS, POINTS_PER_SIDE = 0.02, 100, 50


def esn(index):
    return str(100 + index % ZONES)


def number(index):
    return str(2_002_000_000 + index * 7)


def place(x, y):
    """Longitude and latitude of a point on the grid, bent so that neighbours' bounding boxes overlap."""
    return -80 + CELL * (x + 0.2 * math.sin(9 * y)), 35 + CELL * y


def ring(index):
    y, x = divmod(index, COLUMNS)
    steps = [step / POINTS_PER_SIDE for step in range(POINTS_PER_SIDE)]
    points = [(x + s, y) for s in steps] + [(x + 1, y + s) for s in steps]
    points += [(x + 1 - s, y + 1) for s in steps] + [(x, y + 1 - s) for s in steps]
    return [[round(degrees, 6) for degrees in place(*point)] for point in [*points, points[0]]]


def write(folder, numbers, polygons):
    order = random.Random(1).sample(range(numbers), numbers)
    (folder / "numbers").write_text("Number,ESN\n" + "".join(f"{number(n)},{esn(n)}\n" for n in order))
    blocks = (f"Oak {n // 10} St,{n % 10}00,{n % 10}99,Larkfield,{esn(n)}\n" for n in range(polygons * 10))
    (folder / "streets").write_text("Street,Low,High,Community,ESN\n" + "".join(blocks))
    features = ",".join(
        json.dumps(
            {
                "type": "Feature",
                "properties": {"ESN": esn(n)},
                "geometry": {"type": "Polygon", "coordinates": [ring(n)]},
            }
        )
        for n in range(polygons)
    )
    (folder / "boundaries").write_text(f'{{"type": "FeatureCollection", "features": [{features}]}}')


def calls(numbers, polygons):
    """Each call's kind, caller and right ESN. An address is reached only after number and position miss."""
    chance = random.Random(2)
    for _ in range(DECISIONS):
        n = chance.randrange(numbers)
        yield "number", Caller(callback=number(n)), esn(n)
        n = chance.randrange(polygons)
        lon, lat = place(n % COLUMNS + chance.uniform(0.01, 0.99), n // COLUMNS + chance.uniform(0.01, 0.99))
        yield "position", Caller(service=Service.WIRELESS, location=Location(lat=lat, lon=lon)), esn(n)
        n = chance.randrange(polygons * 10)
        civic = {"HNO": f"{n % 10}50", "RD": f"Oak {n // 10}", "STS": "Street", "A3": "Larkfield"}
        yield (
            "address",
            Caller(callback="9195550100", location=Location(lat=30, lon=-70, civic=civic)),
            esn(n),
        )


def megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(folder, numbers, polygons):
    files = {kind: str(folder / kind) for kind in ("numbers", "streets", "boundaries")}
    settings = RoutingSettings(default="county", zones={esn(n): {} for n in range(ZONES)}, files=files)
    before, started, pause = megabytes("VmRSS"), time.process_time(), 0
    with ThreadPoolExecutor(1) as thread:
        asleep = time.perf_counter()
        loading = thread.submit(Router.load, settings)
        while not loading.done():
            wait([loading], timeout=0.005)
            now = time.perf_counter()
            pause, asleep = max(pause, now - asleep - 0.005), now
    router = loading.result()
    row = {
        "numbers": numbers,
        "polygons": polygons,
        "load_cpu_s": time.process_time() - started,
        "held_mb": megabytes("VmRSS") - before,
        "peak_mb": megabytes("VmHWM") - before,
        "longest_pause_ms": pause * 1000,
    }
    times = {}
    for kind, caller, expected in calls(numbers, polygons):
        started = time.perf_counter()
        route = router.route(caller)
        times.setdefault(kind, []).append(time.perf_counter() - started)
        if route.esn != expected or not route.rule.startswith(kind):
            raise AssertionError(f"{caller} should have ESN {expected} by {kind}, but got {route}")
    return row | {f"{kind}_p99_us": float(np.percentile(each, 99)) * 1e6 for kind, each in times.items()}


def rows(sizes=SIZES):
    """A dict of figures for each size."""
    for numbers, polygons in sizes:
        fresh = multiprocessing.get_context("spawn")
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, fresh) as process:
            write(Path(folder), numbers, polygons)
            yield process.submit(measure, Path(folder), numbers, polygons).result()


if __name__ == "__main__":
    for row in rows():
        print("  ".join(f"{name}={round(value, 2):,}" for name, value in row.items()), flush=True)
