"""Meshes of blocks, and the outside libraries that write them to files."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np
from mpi4py import MPI

_CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
_MESHIO = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad"}
_MESHIO |= {(3, 4): "tetra", (3, 5): "pyramid", (3, 6): "wedge", (3, 8): "hexahedron"}
_GMSH = dict(zip(_MESHIO, (1, 2, 3, 4, 7, 6, 5), strict=True))
_VTK = dict(zip(_MESHIO, (3, 5, 9, 10, 14, 13, 12), strict=True))
_EXODUS = dict(
    zip(_MESHIO, ["BAR2", "TRI3", "QUAD4", "TETRA", "PYRAMID5", "WEDGE6", "HEX8"], strict=True)
)


@dataclass
class Part:
    """Elements of one shape, which form a group."""

    name: str
    dimension: int
    corners: np.ndarray
    arrays: dict = field(default_factory=dict)

    @property
    def shape(self):
        return self.dimension, self.corners.shape[1]


def grid(dimension, count):
    """The unit square or cube: its points, its cells, and the index of each point."""
    index = np.arange((count + 1) ** dimension).reshape((count + 1,) * dimension)
    points = np.array(list(product(np.linspace(0, 1, count + 1), repeat=dimension)))
    return np.pad(points, ((0, 0), (0, 3 - dimension))), cells_of(index), index


def cells_of(index):
    """The segments, quadrilaterals or hexahedra of an array of point indices."""
    windows = [
        tuple(slice(step, size - 1 + step) for step, size in zip(steps, index.shape, strict=False))
        for steps in _CORNERS[: 2**index.ndim]
    ]
    return np.column_stack([index[window].ravel() for window in windows])


def warped(points, count, amount=0.25, seed=1):
    """Move the points at random, but not off the sides."""
    steps = np.random.default_rng(seed).uniform(-amount, amount, points.shape) / count
    return points + steps * ((points > 0) & (points < 1))


def on_root(write, path, *arguments, **keywords):
    if MPI.COMM_WORLD.rank == 0:
        write(path, *arguments, **keywords)
    MPI.COMM_WORLD.Barrier()
    return path


def write_text(path, text):
    return on_root(lambda path: path.write_text(text), path)


def write_msh(path, points, parts, version=4.1, binary=0):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        settings = {"General.Terminal": 0, "Mesh.MshFileVersion": version, "Mesh.Binary": binary}
        for name, value in (settings | {"PostProcessing.SaveMesh": 0}).items():
            gmsh.option.setNumber(name, value)
        model, views, first = gmsh.model, {}, 1
        for number, part in enumerate(parts, 1):
            model.addDiscreteEntity(part.dimension, number)
            if number == 1:
                model.mesh.addNodes(part.dimension, 1, np.arange(len(points)) + 1, points.ravel())
            tags = first + np.arange(len(part.corners))
            model.mesh.addElementsByType(number, _GMSH[part.shape], tags, part.corners.ravel() + 1)
            model.addPhysicalGroup(part.dimension, [number], number, part.name)
            for name, values in part.arrays.items():
                views.setdefault(name, []).append((tags, values))
            first += len(tags)
        gmsh.write(str(path))
        for name, pieces in views.items():
            tags, values = map(np.concatenate, zip(*pieces, strict=True))
            view, width = gmsh.view.add(name), values.size // len(tags)
            gmsh.view.addHomogeneousModelData(
                view, 0, model.getCurrent(), "ElementData", tags, values.ravel(), 0, width
            )
            gmsh.view.write(view, str(path), append=True)
    finally:
        gmsh.finalize()


def _arrays(parts):
    """Each array on each part, with nan where the part has none."""
    shapes = {name: np.shape(values)[1:] for part in parts for name, values in part.arrays.items()}
    return {
        name: [p.arrays.get(name, np.full((len(p.corners), *shape), np.nan)) for p in parts]
        for name, shape in shapes.items()
    }


def as_meshio(points, parts):
    import meshio

    labels = [np.full(len(part.corners), number) for number, part in enumerate(parts, 1)]
    cells = [(_MESHIO[part.shape], part.corners) for part in parts]
    return meshio.Mesh(points, cells, cell_data={"region": labels, **_arrays(parts)})


def write_meshio(path, points, parts, **keywords):
    as_meshio(points, parts).write(path, **keywords)


def write_vtk(path, points, parts, settings=()):
    """With VTK's own writer. The groups are an array of texts."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
    from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    mesh, places, names = vtkUnstructuredGrid(), vtkPoints(), vtkStringArray()
    places.SetData(numpy_to_vtk(points, deep=True))
    mesh.SetPoints(places)
    names.SetName("part")
    for part in parts:
        for row in part.corners.tolist():
            mesh.InsertNextCell(_VTK[part.shape], len(row), row)
            names.InsertNextValue(part.name)
    mesh.GetCellData().AddArray(names)
    for name, pieces in _arrays(parts).items():
        array = numpy_to_vtk(np.concatenate(pieces), deep=True)
        array.SetName(name)
        mesh.GetCellData().AddArray(array)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(mesh)
    writer.SetFileName(str(path))
    for method, *arguments in settings:
        getattr(writer, method)(*arguments)
    assert writer.Write()


def write_exodus(path, points, parts, side_sets=None, node_sets=None, form="NETCDF4", kind=None):
    """With netCDF. A side set is rows of (element, side), counted from 1."""
    import netCDF4

    with netCDF4.Dataset(path, "w", format=form) as file:

        def add(name, values, *axes):
            values = np.asarray(values)
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            for axis, size in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            variable = file.createVariable(name, values.dtype, axes)
            variable[:] = values
            return variable

        def add_names(name, names, axis):
            add(name, np.array(list(names), "S33").view("S1").reshape(-1, 33), axis, "len_name")

        dimension = parts[0].dimension
        file.setncatts({"api_version": np.float32(5.1), "version": np.float32(5.1), "title": ""})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        sizes = {"time_step": None, "num_dim": dimension, "len_string": 33}
        for axis, size in (sizes | {"num_elem": sum(len(p.corners) for p in parts)}).items():
            file.createDimension(axis, size)
        add("time_whole", [0.0], "time_step")
        for axis, values in zip("xyz"[:dimension], points.T, strict=False):
            add(f"coord{axis}", values, "num_nodes")
        listings = [("eb", "num_el_blk", [part.name for part in parts])]
        listings += [("ss", "num_side_sets", side_sets), ("ns", "num_node_sets", node_sets)]
        for prefix, axis, names in listings:
            if names:
                add(f"{prefix}_prop1", 10 * np.arange(1, len(names) + 1), axis).setncattr(
                    "name", "ID"
                )
                add(f"{prefix}_status", np.ones(len(names), int), axis)
                add_names(f"{prefix}_names", names, axis)
        if arrays := list(_arrays(parts)):
            add_names("name_elem_var", arrays, "num_elem_var")
        for k, part in enumerate(parts, 1):
            axes = f"num_el_in_blk{k}", f"num_nod_per_el{k}"
            add(f"connect{k}", part.corners + 1, *axes).elem_type = kind or _EXODUS[part.shape]
            for name, values in part.arrays.items():
                add(f"vals_elem_var{arrays.index(name) + 1}eb{k}", [values], "time_step", axes[0])
        for k, rows in enumerate((side_sets or {}).values(), 1):
            for stem, column in zip(("elem", "side"), np.transpose(rows), strict=True):
                add(f"{stem}_ss{k}", column, f"num_side_ss{k}")
        for k, nodes in enumerate((node_sets or {}).values(), 1):
            add(f"node_ns{k}", np.ravel(nodes) + 1, f"num_nod_ns{k}")
