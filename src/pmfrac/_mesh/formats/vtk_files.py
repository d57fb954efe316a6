"""VTK's unstructured grids, read by VTK itself. They have no groups, so labels stand for them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from pmfrac._arrays import Floats, Indices
from pmfrac._errors import InputError
from pmfrac._mesh.formats.raw import Elements, NamedSet, RawMesh, require_room, stacked

# VTK's cell types, of the first and of higher orders, by their dimension and number of corners.
_TYPES = {
    (0, 1): (1,),
    (1, 2): (3, 21, 35, 68, 75),
    (2, 3): (5, 22, 34, 69, 76),
    (2, 4): (8, 9, 23, 28, 30, 70, 77),
    (3, 4): (10, 24, 71, 78),
    (3, 5): (14, 27),
    (3, 6): (13, 26, 31, 32, 73, 80),
    (3, 8): (11, 12, 25, 29, 33, 72, 79),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_EMPTY, _POLYGON, _PIXEL, _VOXEL = 0, 7, 8, 11
_MOST_LABELS = 10_000
# What converters call the array of physical groups.
_MAIN_LABELS = ("gmsh:physical", "CellEntityIds", "MaterialIDs", "attribute", "ObjectId")


def read_vtk(path: Path) -> RawMesh:
    """Read a .vtu, .pvtu or legacy .vtk file. A bad one can crash VTK: give it a process."""
    grid, to_numpy = _grid(path)
    points = to_numpy(grid.GetPoints().GetData()).astype(float)
    types = grid.GetCellTypesArray() if hasattr(grid, "GetCellTypesArray") else grid.GetCellTypes()
    kinds = to_numpy(types).astype(int)
    offsets = to_numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = to_numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    sizes = np.diff(offsets)
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(points):
        raise InputError(f"The mesh {path} has a cell with a point that does not exist.")
    for size, kind in ((3, 5), (4, 9)):
        kinds[(kinds == _POLYGON) & (sizes == size)] = kind
    arrays, labels = _arrays(grid.GetCellData(), len(kinds), to_numpy)
    if (ghosts := arrays.pop("vtkGhostType", None)) is not None:
        kinds[ghosts[:, 0] != 0] = _EMPTY  # copies of another piece's cells, or blanked ones
        labels.pop("vtkGhostType", None)

    blocks: dict[int, list[Elements]] = {}
    for kind in np.setdiff1d(kinds, [_EMPTY]):
        chosen = np.flatnonzero(kinds == kind)
        if kind not in _SHAPES or sizes[chosen].min() < _SHAPES[kind][1]:
            raise InputError(
                f"Cell {chosen[sizes[chosen].argmin()]} of the mesh {path} is a "
                f"{_type_name(kind)} of {sizes[chosen].min()} points, which is not read. Split "
                "such cells first, as ParaView's filter Tetrahedralize does."
            )
        dimension, count = _SHAPES[kind]
        order = [0, 1, 3, 2, 4, 5, 7, 6] if kind in (_PIXEL, _VOXEL) else range(8)
        corners = nodes[offsets[chosen, None] + np.array(order[:count])]
        own = {name: values[chosen] for name, values in arrays.items()}
        blocks.setdefault(dimension, []).append(Elements(corners, chosen, own))
    elements = {dimension: stacked(found, dimension) for dimension, found in blocks.items()}
    flags = _arrays(grid.GetPointData(), len(points), to_numpy)[1]
    node_sets = [
        NamedSet(name, -1, 0, np.flatnonzero(values == values.max()))
        for name, values in flags.items()
        if (_is_flag(values) or _is_lone_set(values)) and name != "vtkGhostType"
    ]
    return RawMesh(points, elements, _sets(labels, elements), node_sets)


def _grid(path: Path) -> tuple[Any, Any]:
    try:
        from vtkmodules.util.numpy_support import vtk_to_numpy
        from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
        from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
        from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader
    except ImportError as error:
        raise InputError(f"Cannot read the mesh {path}: VTK cannot be loaded ({error}).") from None
    with path.open("rb") as file:
        declared = re.search(rb'NumberOfCells="\s*(\d{1,30})|\nCELLS (\d{1,30})', file.read(65536))
    require_room(path, int(declared[1] or declared[2]) if declared else 0, "cells")
    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    reader: Any
    if path.suffix.lower() == ".vtk":
        reader = vtkUnstructuredGridReader()
        for kind in ("Scalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    elif path.suffix.lower() == ".pvtu":
        reader = vtkXMLPUnstructuredGridReader()
    else:
        reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutput()
    # VTK goes on after an error, and leaves out what it could not read.
    said = re.sub(
        r"(?m)^(ERROR|(Generic )?Warning): In .*\n|\w+ ?\(0x\w+\): ", "", messages.GetOutput()
    )
    if said.strip() or not grid.GetNumberOfCells() or grid.GetPoints() is None:
        cause = said.strip().partition("\n")[0][:300] or "it has no cells"
        if "dataset type" in cause:
            cause += ". ParaView's filter Append Datasets makes one of any other grid."
        raise InputError(f"The mesh {path} is not a whole unstructured grid of VTK: {cause}")
    return grid, vtk_to_numpy


def _type_name(kind: int) -> str:
    names = {2: "poly-vertex", 4: "polyline", 6: "triangle strip", 7: "polygon", 42: "polyhedron"}
    return names.get(kind, f"cell of VTK's type {kind}")


def _arrays(data: Any, count: int, to_numpy: Any) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The arrays of numbers, and those of integers or texts that may label groups."""
    arrays, labels = {}, {}
    for index in range(data.GetNumberOfArrays()):
        array = data.GetAbstractArray(index)
        name = str(array.GetName())
        if array.IsA("vtkStringArray"):
            labels[name] = np.array([str(array.GetValue(row)) for row in range(count)])
        elif array.IsNumeric():
            values = to_numpy(array).reshape(count, -1)
            arrays[name] = values.astype(float)
            if values.dtype.kind in "iu" and values.shape[1] == 1:
                labels[name] = values[:, 0].astype(np.int64)
    return arrays, labels


def _is_flag(values: Any) -> bool:
    return bool(values.dtype.kind == "i" and values.min() >= 0 and values.max() == 1)


def _is_lone_set(values: Any) -> bool:
    """meshio writes a mesh's only set as 0 on its members and -1 on the rest."""
    return bool(values.dtype.kind == "i" and values.min() == -1 and values.max() == 0)


def _sets(labels: dict[str, Any], elements: dict[int, Elements]) -> list[NamedSet]:
    """Groups named ARRAY_VALUE. Those of the main array, or the only one, also have numbers."""
    # An array with a value for each cell numbers them, and does not group them.
    labels = {
        name: values
        for name, values in labels.items()
        if len(np.unique(values)) <= min(_MOST_LABELS, max(len(values) - 1, 100))
    }
    integers = [name for name, values in labels.items() if values.dtype.kind == "i"]
    main = [name for name in _MAIN_LABELS if name in integers][:1] or integers
    sets = []
    for name, values in labels.items():
        member = values.max() if _is_flag(values) or _is_lone_set(values) else None
        # meshio writes named sets as one array, whose name joins theirs by hyphens.
        parts = name.split("-") if name in integers else []
        named = dict(enumerate(parts)) if len(parts) > 1 and len(parts) == values.max() + 1 else {}
        for dimension, found in elements.items():
            for value, rows in _by_value(values[found.numbers]):
                if name not in integers:
                    sets += [NamedSet(value, -1, dimension, rows)] if value else []
                    continue
                number = value if main == [name] else -1
                sets.append(NamedSet(named.get(value, f"{name}_{value}"), number, dimension, rows))
                if value == member:
                    sets.append(NamedSet(name, -1, dimension, rows))
    return sets


def _by_value(values: Any) -> list[tuple[Any, Indices]]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))
