"""Lines, or polygons in 3D, from GeoJSON. The features' properties become a table."""

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats
from pmfrac._errors import InputError
from pmfrac._tables import Table
from pmfrac._tables.cells import Notation
from pmfrac._tables.header import name_and_unit, standard_names
from pmfrac._tables.text import located, plain, read_text, shown
from pmfrac._tables.units import parse_unit
from pmfrac.mesher._reading.columns import MAX_COLUMNS
from pmfrac.mesher._reading.shapes import Shapes, name_column

MAX_BYTES = 100_000_000
_GEOGRAPHIC = re.compile(r"CRS:?(84|83|27)|EPSG\D+(4326|4269|4258|4267|4283|4979)\b", re.I)


def is_geojson(path: Path) -> bool:
    if path.suffix.lower() in (".geojson", ".json"):
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return bool(re.match(rb'[\s\0\xef\xbb\xbf\xfe\xff]*\{[\s\0]*"', file.read(200)))


def read_geojson(
    path: Path, dimension: int, unit: str | None, known: Mapping[str, str]
) -> tuple[Table, Shapes]:
    """With the unit "deg", the outlines are left in degrees."""
    document = _parse(path)
    is_collection = document.get("type") == "FeatureCollection"
    features = document.get("features") if is_collection else [document]
    if not isinstance(features, list) or not features:
        raise InputError(f"{path} has no features.")
    outlines, rows, records = [], [], []
    for row, feature in enumerate(features):
        with located(f"{path}, feature {row + 1}"):
            if not isinstance(feature, dict):
                raise InputError("this is not a feature")
            geometry = feature.get("geometry") if feature.get("type") == "Feature" else feature
            parts = [_points(part, dimension) for part in _parts(geometry, dimension)]
            properties = feature.get("properties") or {}
            if not parts or not isinstance(properties, dict):
                raise InputError("it has no points, or its properties are not an object")
        outlines += parts
        rows += [[row]] * len(parts)
        if "id" in feature and not any(key.lower() == "id" for key in properties):
            properties["id"] = feature["id"]
        records.append(properties)
    notes = []
    if any(outline.shape[1] > dimension for outline in outlines):
        notes.append("The heights of the lines are not used: the mesh is a map.")
    outlines = [outline[:, :dimension] for outline in outlines]
    if unit is None:
        _refuse_degrees(path, np.concatenate(outlines)[:, :2], document.get("crs"))
        notes.append("The coordinates are taken as metres; --unit says otherwise.")
    elif unit != "deg":
        outlines = [outline * parse_unit(unit).size for outline in outlines]
    table = _table(path, records, known)
    return table, Shapes(outlines, rows, name_column(table, ("name", "fid", "id")), [], notes)


def _parse(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path, MAX_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply, or has too long a number.") from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f"{path} is not GeoJSON: it has no type.")
    return document


def _parts(geometry: Any, dimension: int, depth: int = 0) -> Iterator[Any]:
    """The coordinates of each line or polygon."""
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    wanted = "LineString" if dimension == 2 else "Polygon"
    if kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list) and depth < 9:
        for member in geometry["geometries"]:
            yield from _parts(member, dimension, depth + 1)
        return
    if kind not in (wanted, f"Multi{wanted}") or not isinstance(geometry.get("coordinates"), list):
        found = f"a {shown(str(kind))}" if kind else "no geometry"
        raise InputError(f"a fracture in {dimension}D is a {wanted} with points; this has {found}")
    for part in [geometry["coordinates"]] if kind == wanted else geometry["coordinates"]:
        if dimension == 3 and not (isinstance(part, list) and len(part) == 1):
            raise InputError("a polygon must have one ring, and no holes")
        yield part if dimension == 2 else part[0]


def _points(part: Any, dimension: int) -> Floats:
    if not isinstance(part, list) or len(part) < dimension:
        raise InputError(f"a fracture needs {dimension} or more points")
    for point in part:
        numbers = point if isinstance(point, list) else []
        if len(numbers) < dimension or not all(
            type(number) in (int, float) and abs(number) < 1e30 for number in numbers
        ):
            raise InputError(f"{shown(json.dumps(point))} is not a point of {dimension} numbers")
    width = min(3, *map(len, part))
    return np.array([point[:width] for point in part], dtype=float)


def _refuse_degrees(path: Path, points: Floats, system: Any) -> None:
    """The standard has longitudes and latitudes, but files in metres are as common."""
    if (np.abs(points) > [360, 90]).any():
        return
    span = np.ptp(points, axis=0).max()
    remote = span < 10 and np.abs(points).min(axis=0).max() > 2 * span
    if _GEOGRAPHIC.search(str(system)) or (system is None and remote):
        raise InputError(
            f"{path} seems to hold longitudes and latitudes. Add --unit deg, with --box in "
            "degrees too; or --unit m if they are metres."
        )


def _table(path: Path, records: list[dict[str, Any]], known: Mapping[str, str]) -> Table:
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MAX_COLUMNS} properties")

    def cells(row: int) -> list[str]:
        values = map(records[row].get, keys)
        return ["" if value is None else plain(str(value)) for value in values]

    values = np.full((len(records), len(keys)), np.nan)
    places = {key: place for place, key in enumerate(keys)}
    for row, record in enumerate(records):
        for key, value in record.items():
            if type(value) in (int, float) and abs(value) < 1e300:
                values[row, places[key]] = value
    headings = [name_and_unit(plain(key), known) for key in keys]
    return Table(
        path,
        standard_names([name for name, _ in headings], known),
        [unit for _, unit in headings],
        1,
        np.arange(len(records)) + 1,
        len(keys) * np.arange(len(records) + 1),
        values.ravel(),
        cells,
        Notation(thousands=False),
        row_word="feature",
    )
