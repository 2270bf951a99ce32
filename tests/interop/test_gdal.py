"""A real county's zones, beside GDAL's own tools."""

import csv
import random
import subprocess

import shapely

from tests import peers
from tests.gateway.directory.routing.county import esn_at, load

ZONES = peers.SAMPLES / "gis/esn_boundary.shp"
ESNS = (106, 119, 120, 121, 122, 123, 124, 125, 126, 130, 150)
JOIN = """
    SELECT p.n, z.esn FROM points p JOIN zones z
    ON MbrIntersects(z.geom, p.geom) AND ST_Intersects(z.geom, p.geom)
"""


def by_gdal(folder, points):
    """Each point's ESNs. GDAL brings the points to the county's state plane, the other way than we go."""
    ogr2ogr, database = peers.program("ogr2ogr", "gdal-bin"), folder / "join.gpkg"
    (folder / "points.csv").write_text(
        "n,x,y\n" + "".join(f"{n},{x!r},{y!r}\n" for n, (x, y) in enumerate(points))
    )
    placed = [
        "-oo",
        "X_POSSIBLE_NAMES=x",
        "-oo",
        "Y_POSSIBLE_NAMES=y",
        "-s_srs",
        "OGC:CRS84",
        "-t_srs",
        "EPSG:2274",
    ]
    subprocess.run([ogr2ogr, database, ZONES, "-nln", "zones", "-nlt", "GEOMETRY"], check=True)
    subprocess.run([ogr2ogr, "-update", database, folder / "points.csv", *placed], check=True)
    joined = subprocess.check_output([ogr2ogr, "-f", "CSV", "/vsistdout/", database, "-sql", JOIN], text=True)
    found = [set() for _ in points]
    for row in csv.DictReader(joined.splitlines()):
        found[int(row["n"])].add(row["esn"])
    return found


@peers.needs_samples
def test_10000_points_anywhere_and_2000_beside_a_border_get_gdals_zone(tmp_path):
    router = load(tmp_path, {"zones": {str(esn): {} for esn in ESNS}}, boundaries=ZONES)
    shapes, chance = [shape for _, shape in router.county.boundaries.zones.areas], random.Random(1)
    west, south, east, north = shapely.total_bounds(shapes).tolist()
    points = [(chance.uniform(west, east), chance.uniform(south, north)) for _ in range(10_000)]
    for _ in range(2000):
        edge = chance.choice(shapes).boundary.interpolate(chance.random(), normalized=True)
        points.append((edge.x + chance.uniform(-2e-5, 2e-5), edge.y + chance.uniform(-2e-5, 2e-5)))
    ours, theirs = [esn_at(router, lat, lon) for lon, lat in points], by_gdal(tmp_path, points)
    assert set(ours) == {None, *map(str, ESNS)}
    # Where two of the county's polygons overlap, GDAL gives both.
    assert [
        at for at, esn, esns in zip(points, ours, theirs, strict=True) if esn not in (esns or {None})
    ] == []
