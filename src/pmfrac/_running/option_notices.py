"""Tell the user what a run made of its options: those without effect, and those that changed."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from pmfrac._case import Case
from pmfrac._case.changes import Model, changes, model_of
from pmfrac._case.wording import have_no_effect
from pmfrac._errors import InputError
from pmfrac._output.checkpoint import read_header
from pmfrac._output.folder import Folder
from pmfrac._output.formats import SUMMARY
from pmfrac._parallel.collective import on_root
from pmfrac._parallel.petsc import was_used
from pmfrac._running.console import Console

# PETSc acts on these as it starts and as it shuts down, and never in between.
_READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations")


class OptionNotices:
    """Every method is collective. `at_start` has the PETSc options that PETSc started with."""

    def __init__(
        self,
        comm: MPI.Comm,
        case: Case,
        console: Console,
        petsc: Collection[str],
        at_start: Collection[str],
    ) -> None:
        self._comm, self._case, self._console = comm, case, console
        self._petsc, self._at_start = petsc, at_start
        self.notes: list[str] = []
        self._changes: list[str] = []
        self._history: list[str] = []  # the warnings of this restart, and of those before it

    def before_set_up(self, notes: Collection[str]) -> None:
        """Say what is known once the properties lie on the mesh."""
        account = self._case.account
        self.notes += notes
        for note in notes:
            self._console.say(note)
        for text in account.warnings:
            self._warn(text)
        if shadowed := sorted(account.live - account.reads.placed):
            self._warn(
                have_no_effect(shadowed, "a group or an array gives another value everywhere")
            )
        for name in self._petsc:
            if name.startswith(_READ_AT_EXIT) and name not in self._at_start:
                reason = "PETSc takes it only as it starts. Use the command line, or PETSC_OPTIONS"
                self._warn(have_no_effect([f"-{name}"], reason))

    def after_finishing(self, resumed: bool) -> None:
        """Name the options that the whole run has not read."""
        account = self._case.account
        self._case.output.report  # noqa: B018 (the report comes after its warnings)
        read = set().union(*self._comm.allgather(account.reads.read))
        # A restart has no need of the initial state, nor perhaps of any step.
        if not resumed and (unread := sorted(account.live & account.reads.placed - read)):
            reason = "with its physics, laws and other options the run needs no such value"
            self._warn(have_no_effect(unread, reason))
        for name in self._petsc:
            if not name.startswith(_READ_AT_EXIT) and not self._comm.allreduce(was_used(name)):
                self._warn(f"the PETSc option -{name} was never used.")

    def compare_with_checkpoint(self) -> None:
        """Warn of each way in which the model differs from that of the run to be continued."""
        case = self._case
        earlier, time, self._history = on_root(self._comm, self._stored)
        if earlier is None:
            self._warn("the checkpoint does not record its options, so changes cannot be listed.")
        else:
            self._changes = on_root(
                self._comm, lambda: changes(earlier, case.account.model, case.dimension)
            )
        if self._changes:
            listed = "; ".join(self._changes)
            self._history.append(f"the restart at t = {time:.6g} s changed the model: {listed}.")
        for text in self._history:
            self._warn(text)

    @contextmanager
    def explaining_refusal(self) -> Iterator[None]:
        """Add the changes to the message of a checkpoint that does not fit."""
        try:
            yield
        except InputError as error:
            if not self._changes:
                raise
            raise InputError(f"{error} Changed since then: {'; '.join(self._changes)}.") from None

    def scalars(self) -> dict[str, Any]:
        """What a checkpoint keeps for `compare_with_checkpoint`."""
        return {"model": self._case.account.model, "model_changes": self._history}

    def _stored(self) -> tuple[Model | None, float, list[str]]:
        folder = self._case.output.dir
        scalars = read_header(Folder(self._comm, folder))["scalars"]
        if "model" in scalars:
            return scalars["model"], scalars["time"], scalars["model_changes"]
        try:
            options = json.loads((folder / SUMMARY).read_bytes())["options"]
        except (OSError, ValueError, KeyError):
            return None, scalars["time"], []
        return model_of(options, self._case.dimension), scalars["time"], []

    def _warn(self, text: str) -> None:
        self._console.warn(text, text)
