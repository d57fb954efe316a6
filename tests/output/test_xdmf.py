"""solution.xdmf describes solution.h5 truly, and VTK's own reader agrees."""

from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal
from output.synthetic import PARTED_LAYOUTS, Run


def listed_times(directory):
    """Check each of the XDMF's references against the HDF5 file; return its times by grid."""
    root = ElementTree.parse(directory / "solution.xdmf")
    with h5py.File(directory / "solution.h5") as file:
        for item in root.iter("DataItem"):
            values = file[item.text.removeprefix("solution.h5:")][()]
            assert item.get("Dimensions") == " ".join(map(str, values.shape))
    return {
        grid.get("Name"): [float(time.get("Value")) for time in grid.iter("Time")]
        for grid in root.findall("Domain/Grid")
    }


def test_a_long_run_lists_all_its_times(tmp_path):
    Run(names=()).simulate(tmp_path, 104)
    assert listed_times(tmp_path) == {"rock": [step / 3 for step in range(0, 105, 2)]}


@pytest.mark.mpi
@pytest.mark.partition
@pytest.mark.parametrize("layout", ["single", *PARTED_LAYOUTS])
@pytest.mark.parametrize(("dimension", "cell_types"), [(2, (22, 4)), (3, (24, 5))])
def test_vtk_reads_both_grids_at_every_time(shared_path, dimension, cell_types, layout):
    run = Run(MPI.COMM_WORLD, dimension, layout=layout)
    run.simulate(shared_path, 4)
    if run.comm.rank == 0:
        assert_vtk_reads(shared_path, run, cell_types)


def assert_vtk_reads(directory, run, cell_types):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    dimension, reader = run.dimension, vtkXdmfReader()
    reader.SetFileName(str(directory / "solution.xdmf"))
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    assert times == (0, 2 / 3, 4 / 3)
    for time in times:
        reader.UpdateTimeStep(time)
        blocks = reader.GetOutputDataObject(0)
        names = [blocks.GetMetaData(index).Get(blocks.NAME()) for index in range(2)]
        assert names == ["rock", "fractures"]
        rock, fractures = blocks.GetBlock(0), blocks.GetBlock(1)
        assert (rock.GetCellType(0), fractures.GetCellType(0)) == cell_types
        displacement = vtk_to_numpy(rock.GetPointData().GetVectors("displacement"))
        points = vtk_to_numpy(rock.GetPoints().GetData())
        assert_allclose(displacement, points**2 * (1 + time) / 3000)
        stress = vtk_to_numpy(rock.GetCellData().GetArray("stress")).reshape(-1, 3, 3)
        six = stress[:, [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        assert_array_equal(six, run.cell_fields(time)["stress"])
        assert_array_equal(stress, stress.transpose(0, 2, 1))
        for name in ("slip", "state", "first_slip_time"):
            values = vtk_to_numpy(fractures.GetCellData().GetArray(name))
            assert_array_equal(values, run.face_fields(time)[name])
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(rock)
    sizes.Update()
    measures = sizes.GetOutput().GetCellData().GetArray("Area" if dimension == 2 else "Volume")
    assert np.sum(vtk_to_numpy(measures)) == pytest.approx(1)
