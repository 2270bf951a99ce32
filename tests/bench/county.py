"""Load time and memory for a county's files, and for ten times as much.

Each loads in a fresh process, in a thread as on a reload, while the main thread times its own wake-ups.
Answers are checked against the arithmetic that made the data.
"""

import math
import multiprocessing
import random
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import shapely

from keypulse.gateway.directory.ali.fixed import FixedRecords
from keypulse.gateway.directory.ali.screens import Screens
from keypulse.gateway.directory.ali.settings import AliSettings
from keypulse.gateway.directory.routing.router import Router
from keypulse.gateway.directory.routing.settings import RoutingSettings
from tests import exports
from tests.bench.routing import ZONES, esn, megabytes, number
from tests.bench.rows import row

CHECKS = 2000
CELL, ACROSS, VERTICES = 0.01, 50, 1000
SUBSCRIBER = (
    "Calling Number,Customer Name,House Number,Street Name,Street Suffix,Community Name,State,ZIP,Class,ESN"
)


def corner(index):
    return -79 + CELL * (index % ACROSS), 35.4 + CELL * (index // ACROSS)


def write_zones(folder, count):
    """Discs, since what is measured is the number of vertices."""
    discs = (shapely.Point(corner(n)).buffer(CELL / 2, quad_segs=VERTICES // 4) for n in range(count))
    return exports.layer(folder / "zones.shp", [(disc, {"ESN": esn(n)}) for n, disc in enumerate(discs)])


def write_roads(folder, count):
    def segment(n):
        x, y, low = -79 + n % 500 * 0.001, 35.4 + n // 500 * 0.001, n % 10 * 100
        line = shapely.LineString([(x + step * 1e-4, y + 1e-5 * math.sin(step)) for step in range(10)])
        ends = {"FromAddr_L": low + 1, "ToAddr_L": low + 99, "FromAddr_R": low + 2, "ToAddr_R": low + 98}
        sides = {"Parity_L": "O", "Parity_R": "E", "ESN_L": esn(n), "ESN_R": esn(n + 1)}
        towns = {"MSAGComm_L": "LARKFIELD", "MSAGComm_R": "LARKFIELD", "State_L": "NC", "State_R": "NC"}
        return line, {"St_Name": f"Oak {n // 10}", "St_PosTyp": "Street", **ends, **sides, **towns}

    return exports.layer(folder / "roads.gpkg", [segment(n) for n in range(count)])


def subscribers(count):
    for n in random.Random(1).sample(range(count), count):
        place = n % 9999 + 1, f"OLD GRIST MILL {n // 50}", "RD", "LARKFIELD", "NC", 27000
        yield number(n), f"EXAMPLE HOUSEHOLD {n}", *place, 1, esn(n)


def write_csv(folder, count):
    with (path := folder / "subscribers.csv").open("w") as file:
        file.write(SUBSCRIBER + "\n")
        file.writelines(",".join(map(str, each)) + "\n" for each in subscribers(count))
    return path


def write_nena(folder, count):
    with (path := folder / "subscribers.txt").open("w") as file:
        for digits, name, house, street, suffix, town, state, code, kind, zone in subscribers(count):
            file.write(
                f"I{digits}{house:<16}{street:60}{suffix:6}{town:32}{state:62}{name:32}{kind:<6}{zone:41}"
                f"{code:<245}*\r\n"
            )
    return path


def write_excel(folder, count):
    return exports.workbook(folder / "subscribers.xlsx", Sheet1=[SUBSCRIBER.split(","), *subscribers(count)])


DATA = {
    # What it is, its setting, how it is written, and a county's size.
    "Zones, shapefile": ("boundaries", write_zones, 200),
    "Roads, GeoPackage": ("streets", write_roads, 20_000),
    "Subscribers, CSV": ("subscribers", write_csv, 100_000),
    "Subscribers, NENA 2.1": ("subscribers", write_nena, 100_000),
    "Subscribers, Excel": ("subscribers", write_excel, 10_000),
}


def asker(key, router):
    """A function that says whether the data gives the right answer for a row."""
    county, fixed, screens = router.county, FixedRecords(lambda: router, {}), Screens(AliSettings())
    if key == "boundaries":
        return lambda n: county.at(*corner(n)[::-1]).esn == esn(n)
    if key == "streets":
        civic = {"STS": "St", "A3": "Larkfield"}
        return lambda n: county.streets.find(civic | {"HNO": f"{n % 10}51", "RD": f"Oak {n // 10}"}) == esn(n)
    return lambda n: (
        f"{esn(n)}\nEXAMPLE HOUSEHOLD {n}\nSUBSCRIBER RECORD:\n{n % 9999 + 1} OLD GRIST MILL {n // 50} RD\n"
        in screens.render(fixed.of_subscriber(fixed.subscriber([number(n)])), None)
    )


def measure(key, path, count):
    files, listed = ({}, [path]) if key == "subscribers" else ({key: str(path)}, [])
    settings = RoutingSettings(default="county", zones={esn(n): {} for n in range(ZONES)}, files=files)
    before, pause = megabytes("VmRSS"), 0
    with ThreadPoolExecutor(1) as thread:
        started = asleep = time.perf_counter()
        loading = thread.submit(Router.load, settings, listed)
        while not loading.done():
            wait([loading], timeout=0.005)
            now = time.perf_counter()
            pause, asleep = max(pause, now - asleep - 0.005), now
    figures = {
        "seconds": time.perf_counter() - started,
        "held": megabytes("VmRSS") - before,
        "peak": megabytes("VmHWM") - before + resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024,
        "pause": pause * 1000,
    }
    is_right, times = asker(key, loading.result()), []
    for n in random.Random(2).choices(range(count), k=CHECKS):
        started = time.perf_counter()
        assert is_right(n), f"row {n} of {path.name} is wrong"
        times.append(time.perf_counter() - started)
    return figures | {"lookup": float(np.median(times)) * 1e6}


def loaded(key, write, count):
    fresh = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool,
    ):
        path = pool.submit(write, Path(folder), count).result()
        return pool.submit(measure, key, path, count).result()


def rows():
    """In each row, ours is the larger size and the peer is a county's."""
    for name, (key, write, count) in DATA.items():
        # The host's speed drifts, so a county's figure is the mean of a run on each side of the long one.
        before, large, after = (loaded(key, write, count * times) for times in (1, 10, 1))
        small = {figure: (before[figure] + after[figure]) / 2 for figure in before}
        what = f"{name}, {10 * count:,} beside {count:,}"
        yield row(f"{what}: load", "s", large["seconds"], small["seconds"], times=10)
        yield row(f"{what}: memory held", "MB", large["held"], small["held"], times=10)
        yield row(f"{what}: peak memory", "MB", large["peak"], small["peak"], times=10)
        yield row(f"{what}: longest pause", "ms", large["pause"], small["pause"])
        yield row(
            f"{what}: a {'bid' if key == 'subscribers' else 'lookup'}", "µs", large["lookup"], small["lookup"]
        )
