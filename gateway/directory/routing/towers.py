"""The cell sectors of carriers' tower lists, whether a row has a whole tower or one of its faces."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from keypulse.gateway.directory.routing.digits import parse_esn
from keypulse.gateway.directory.routing.route import Sector
from keypulse.gateway.directory.routing.tower_rows import COLUMNS, METRES_PER_DEGREE, TowerRow, tower_kinds
from keypulse.gateway.directory.tables.problems import Problems
from keypulse.gateway.directory.tables.reader import read_tables
from keypulse.gateway.directory.tables.settings import DataFile

if TYPE_CHECKING:
    from keypulse.gateway.directory.routing.boundaries import Boundaries

__all__ = ["COLUMNS", "read_towers", "served_point"]

_ASSUMED_RANGE_M = 2000


def read_towers(
    paths: Sequence[Path | DataFile],
    problems: Problems,
    known_esn: Callable[[str], str] = parse_esn,
    boundaries: "Boundaries | None" = None,
) -> dict[str, Sector]:
    """Every face that has a pANI, by pANI."""
    towers: dict[tuple[str, str], list[TowerRow]] = defaultdict(list)
    covered: list[TowerRow] = []
    for reading, line, row in read_tables(paths, tower_kinds(known_esn), problems):
        row = row._replace(sectors=[replace(each, listed=reading.at(line)) for each in row.sectors])
        if row.coverage:
            covered.append(row)
        else:
            towers[row.identity] = _with_row(towers[row.identity], row, reading.at(line), problems)
    sectors: dict[str, Sector] = {}
    disputed = set()
    for face in (face for rows in towers.values() for face in _faces(rows, problems)):
        if (owner := sectors.setdefault(face.esrd, face)) != face:
            disputed.add(face.esrd)
            problems.conflict(
                f"{face.listed}: pANI {face.esrd} is already on a face of tower {owner.tower!r} "
                f"({owner.listed})"
            )
    if covered:
        _cover(sectors, covered, boundaries, problems)
    return {esrd: sector for esrd, sector in sectors.items() if esrd not in disputed}


def served_point(sector: Sector) -> tuple[float, float]:
    """Latitude and longitude half way out along the face: a tower on a border serves both sides of it."""
    if sector.served or sector.azimuth is None:
        return sector.served or (sector.lat, sector.lon)
    reach = (sector.range_m or _ASSUMED_RANGE_M) / 2 / METRES_PER_DEGREE
    north, east = math.cos(math.radians(sector.azimuth)), math.sin(math.radians(sector.azimuth))
    return sector.lat + reach * north, sector.lon + reach * east / math.cos(math.radians(sector.lat))


def _with_row(earlier: list[TowerRow], row: TowerRow, place: str, problems: Problems) -> list[TowerRow]:
    """A change replaces the whole tower or, in a list with a row for each face, the face that it is of."""
    if not row.is_change:
        return [*earlier, row]
    by_face = row.faces != 1 and all(len(each.sectors) == 1 for each in (*earlier, row))
    kept = [each for each in earlier if by_face and not _is_same_face(each.sectors[0], row.sectors[0])]
    panis = [{face.esrd for each in rows for face in each.sectors} for rows in (earlier, [*kept, row])]
    if dropped := sorted(panis[0] - panis[1]):
        problems.warnings.append(f"{place}: this change takes pANI {', '.join(dropped)} off the tower")
    return [*kept, row]


def _is_same_face(one: Sector, other: Sector) -> bool:
    return one.esrd == other.esrd or one.azimuth == other.azimuth


def _faces(rows: list[TowerRow], problems: Problems) -> Iterator[Sector]:
    faces = list(dict.fromkeys(face for row in rows for face in row.sectors))
    for row in (row for row in rows if row.sectors and row.faces is not None):
        if row.faces not in (len(row.sectors), len(faces)):
            problems.error(
                f"{row.sectors[0].listed}: NoFaces is {row.faces:g} but the tower has {len(faces)} pANIs; "
                "give one for each face, in one row or in a row each"
            )
            break
    # It is what lists put for an omnidirectional tower.
    omni = len(faces) == 1 and faces[0].azimuth == 0
    yield from [replace(faces[0], azimuth=None)] if omni else faces


def _cover(
    sectors: dict[str, Sector], rows: list[TowerRow], boundaries: "Boundaries | None", problems: Problems
) -> None:
    """A sector belongs with the zone that has most of its coverage. A tower list still places its mast."""
    import shapely

    from keypulse.gateway.directory.routing.shapes import area_of

    areas = defaultdict(list)
    for row in rows:
        for face in row.sectors:
            try:
                area = area_of(row.coverage)[0]
            except ValueError as error:
                problems.error(f"{face.listed}: {error}")
                continue
            areas[face.esrd].append(area)
            known = sectors.setdefault(face.esrd, face)
            sectors[face.esrd] = replace(known, esn=known.esn or face.esn)
    for esrd, parts in areas.items():
        area = shapely.union_all(parts)
        point = (boundaries.routing.largest_part(area) if boundaries else area).representative_point()
        sectors[esrd] = replace(sectors[esrd], served=(point.y, point.x))
