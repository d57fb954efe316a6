"""solution.xdmf, which tells ParaView what solution.h5 holds."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from pmfrac._output.formats import CELL_FIELDS, FACE_FIELDS, NODE_FIELDS, SOLUTION

_TOPOLOGIES = {2: "Polyline", 3: "Triangle", 6: "Triangle_6", 10: "Tetrahedron_10"}
_ATTRIBUTES = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}


def describe_snapshot(file: Any, index: int) -> dict[str, str]:
    """Give the XML of the rock, and of any fractures, at one time of an open solution.h5."""
    snapshot = file[f"snapshots/{index}"]
    time = float(snapshot.attrs["time"])
    grids = {"rock": _grid(file["rock"], time)}
    _attributes(grids["rock"], "Node", snapshot[NODE_FIELDS])
    _attributes(grids["rock"], "Cell", snapshot[CELL_FIELDS])
    if len(file["fractures/cells"]):
        grids["fractures"] = _grid(file["fractures"], time)
        _attributes(grids["fractures"], "Cell", {"fracture": file["fractures/fracture"]})
        _attributes(grids["fractures"], "Cell", snapshot[FACE_FIELDS])
    for grid in grids.values():
        indent(grid, " ")
    return {name: tostring(grid, encoding="unicode") for name, grid in grids.items()}


def document(snapshots: list[dict[str, str]]) -> bytes:
    """Join the snapshots into one series a grid, so that its block keeps its name in time."""
    lines = ['<?xml version="1.0" encoding="utf-8"?>', '<Xdmf Version="3.0">', "<Domain>"]
    for name in snapshots[0]:
        lines.append(f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">')
        lines += [*(snapshot[name] for snapshot in snapshots), "</Grid>"]
    return "\n".join([*lines, "</Domain>", "</Xdmf>", ""]).encode()


def _grid(mesh: Any, time: float) -> Element:
    grid = Element("Grid", GridType="Uniform")
    SubElement(grid, "Time", Value=str(time))
    count, nodes = mesh["cells"].shape
    topology = SubElement(
        grid,
        "Topology",
        TopologyType=_TOPOLOGIES[nodes],
        NumberOfElements=str(count),
        NodesPerElement=str(nodes),
    )
    _data_item(topology, mesh["cells"])
    _data_item(SubElement(grid, "Geometry", GeometryType="XYZ"), mesh["points"])
    return grid


def _attributes(grid: Element, centre: str, fields: Any) -> None:
    for name, dataset in fields.items():
        if dataset.ndim <= 2:
            kind = _ATTRIBUTES.get(dataset.shape[1:], "Matrix")
            attribute = SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre)
            _data_item(attribute, dataset)


def _data_item(parent: Element, dataset: Any) -> None:
    SubElement(
        parent,
        "DataItem",
        Format="HDF",
        NumberType="Float" if dataset.dtype.kind == "f" else "Int",
        Precision=str(dataset.dtype.itemsize),
        Dimensions=" ".join(map(str, dataset.shape)),
    ).text = f"{SOLUTION}:{dataset.name}"
