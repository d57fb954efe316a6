"""Newton's step is a sum of GMRES's directions, so its effects are the same sum of theirs."""

from dataclasses import dataclass

from mpi4py import MPI

from pmfrac._arrays import Floats
from pmfrac._mechanics.model import Response
from pmfrac._parallel.collective import global_sum

#: Beyond so many directions, one more solve is cheap, and keeping them all is not.
MOST_DIRECTIONS = 6


@dataclass(frozen=True)
class Direction:
    """A change of pressure, with what it does to the solid and to the flow's unknowns."""

    pressure: Floats
    response: Response
    flow: Floats


def combined(comm: MPI.Comm, directions: list[Direction], change: Floats) -> Direction | None:
    """Give the effects of a change, if it is a sum of these directions and they are orthonormal."""
    if not 0 < len(directions) < MOST_DIRECTIONS:
        return None
    weights = global_sum(comm, [direction.pressure @ change for direction in directions])

    def total(parts: list[Floats]) -> Floats:
        result: Floats = weights[0] * parts[0]
        for weight, part in zip(weights[1:], parts[1:], strict=True):
            result += weight * part
        return result

    rest = change - total([direction.pressure for direction in directions])
    if not global_sum(comm, rest @ rest) <= 1e-20 * (weights @ weights):
        return None
    responses = [direction.response for direction in directions]
    response = Response(
        forces=total([each.forces for each in responses]),
        solution=total([each.solution for each in responses]),
        unknowns=total([each.unknowns for each in responses]),
        volumes=total([each.volumes for each in responses]),
    )
    return Direction(change, response, total([direction.flow for direction in directions]))
