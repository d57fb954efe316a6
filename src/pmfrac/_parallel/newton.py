"""The wiring that every SNES of ours shares: callbacks, errors, and requests to stop."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._arrays import Floats
from pmfrac._errors import Interrupted, SolverError
from pmfrac._parallel.collective import on_any_rank
from pmfrac._parallel.petsc import OptionValues, configure, reason_name, with_callbacks

Reason = PETSc.SNES.ConvergedReason
#: Tells whether this rank has been asked to stop.
StopRequest = Callable[[], bool]

_CAUSES = {
    "DIVERGED_MAX_IT": "too many iterations",
    "DIVERGED_LINEAR_SOLVE": "its linear solver did not converge",
    "DIVERGED_FUNCTION_DOMAIN": "the residual is not finite",
    "DIVERGED_FNORM_NAN": "the residual is not finite",
    "DIVERGED_DTOL": "it diverged",
    "DIVERGED_LOCAL_MIN": "it cycles or stalls",
}


@dataclass(frozen=True)
class Tolerances:
    """A SNES's `snes_rtol`, `snes_atol`, `snes_stol` and `snes_max_it`."""

    relative: float
    absolute: float
    update: float
    iterations: int


class Iteration(Protocol):
    """One solve: built whole, and holding all that the solve remembers."""

    def residual(self, solution: Floats) -> Floats:
        """Evaluate this rank's part of the residual."""

    def verdict(self, iteration: int, norm: float) -> int:
        """Give a converged reason for the last evaluation."""

    def prepare(self, iteration: int, solution: Floats, residual: Floats) -> None:
        """Set the Jacobian up. It may change the solution and the right-hand side in place."""

    def adjust(self, solution: Floats, step: PETSc.Vec) -> None:
        """Change in place the step that is about to be subtracted from the solution."""


class Newton:
    """A SNES that runs an `Iteration`. An error must not cross PETSc, so it is kept for later."""

    def __init__(
        self,
        prefix: str,
        defaults: OptionValues,
        solution: PETSc.Vec,
        matrices: tuple[PETSc.Mat, ...],
        stop: StopRequest,
    ) -> None:
        self._comm: MPI.Comm = solution.comm.tompi4py()
        self._solution, self.right_side, self._stop = solution, solution.duplicate(), stop
        self._running: Iteration | None = None
        self._error: Exception | None = None
        self.iterations = 0
        self.snes = snes = with_callbacks(PETSc.SNES().create(self._comm))
        snes.setFunction(self._compute_residual, self.right_side)
        snes.setJacobian(lambda *_: None, *matrices)
        ours = {"snes_linesearch_type": "basic", "snes_max_funcs": 10**6}
        configure(snes, prefix, ours | dict(defaults))
        self.tolerances = Tolerances(*snes.getTolerances())
        snes.setConvergenceTest(self._test_convergence)
        self.ksp = with_callbacks(snes.getKSP())
        if snes.getType() == "newtonls":
            snes.setUpdate(self._prepare)
            snes.setLineSearchPreCheck(self._adjust)

    def solve(self, iteration: Iteration, start: Floats | float) -> int:
        """Give the converged reason, or raise what a callback raised."""
        self._running, self._error = iteration, None
        self._solution.array[:] = start
        try:
            self.snes.solve(None, self._solution)
        finally:
            self._running = None
        self.iterations += self.snes.getIterationNumber()
        if self._error is not None:
            raise self._error
        return int(self.snes.getConvergedReason())

    @property
    def solution(self) -> Floats:
        """Give a copy of the last solution."""
        return self._solution.array_r.copy()  # type: ignore[no-any-return]

    def guarded(self, action: Callable[[Any], Any], otherwise: Any = None) -> Any:
        """Call `action(iteration)` from a callback, unless an earlier one has failed."""
        if self._error is None:
            try:
                return action(self._running)
            except (SolverError, Interrupted) as error:
                self._error = error
        return otherwise

    def heed_stop(self) -> None:
        """Raise on every rank if any was asked to stop."""
        if on_any_rank(self._comm, self._stop()):
            raise Interrupted

    def _compute_residual(self, _: PETSc.SNES, solution: PETSc.Vec, residual: PETSc.Vec) -> None:
        residual.array[:] = self.guarded(lambda running: running.residual(solution.array_r), 0.0)

    def _prepare(self, _: PETSc.SNES, count: int) -> None:
        arrays = self._solution.array, self.right_side.array
        self.guarded(lambda running: running.prepare(count, *arrays))

    def _adjust(self, solution: PETSc.Vec, step: PETSc.Vec) -> bool:
        self.guarded(lambda running: running.adjust(solution.array_r, step))
        return True

    def _test_convergence(self, _: PETSc.SNES, count: int, norms: tuple[float, ...]) -> int:
        def test(running: Iteration) -> int:
            self.heed_stop()
            return running.verdict(count, norms[2])

        return int(self.guarded(test, Reason.DIVERGED_FUNCTION_DOMAIN))


def cause_of(reason: int) -> str:
    """Say in words why a SNES gave up."""
    name = reason_name(PETSc.SNES, reason)
    return _CAUSES.get(name, name)
