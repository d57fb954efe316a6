"""One run, from options to result files."""

import platform
import resource
import threading
import time
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import mpi4py
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pmfrac._case import Boundary, Case, Expression, FlowCondition, RawOptions
from pmfrac._errors import InputError, Interrupted, SolverError
from pmfrac._mesh.domain import Source, build_domain, read_source
from pmfrac._output.writer import ResultWriter
from pmfrac._parallel.petsc import event, is_given, petsc_scope
from pmfrac._running.console import Console
from pmfrac._running.option_notices import OptionNotices
from pmfrac._simulation.events import Table
from pmfrac._simulation.history import Row
from pmfrac._simulation.simulation import Simulation
from pmfrac._version import VERSION


def run_case(comm: MPI.Comm, options: RawOptions, console: Console, stop: threading.Event) -> Case:
    """Run or check a case, and give it. Errors are raised on every rank."""
    start_up_memory = _peak_memory()
    at_start = list(filter(is_given, options.petsc))
    with petsc_scope(comm, options.petsc):
        with console.stage("mesh"):
            source = read_source(comm, options)
        case = source.case
        notices = OptionNotices(comm, case, console, options.petsc, at_start)
        restart = case.restart and not case.check
        writer = ResultWriter(comm, case.output.dir, restart, case.output, console.show_warning)
        with writer:
            with console.stage("mesh"):
                domain = build_domain(comm, source)
            if not case.check:  # only its picture needs rank 0's whole mesh again
                source = replace(source, mesh=None)
            notices.before_set_up(source.notes)
            if writer.resuming:
                notices.compare_with_checkpoint()
            with console.stage("set_up"):
                stored = writer.stored_scalars() if writer.resuming else None
                simulation = Simulation(domain, console.warn, console.retry, stop.is_set, stored)
            mesh = domain.mesh
            console.say(
                f"{case.name}: {mesh.cell_rows.total:,} cells and {mesh.faces.rows.total:,} "
                f"fracture faces on {comm.size} rank{'s' * (comm.size > 1)}"
            )
            for part, choice in simulation.solvers().items():
                console.say(f"  {part}: {choice}")
            wells = simulation.wells.summary()
            for name, well in wells.items():
                console.say(f"  well {name}: {_whereabouts(well['points'])}, feeds {well['feeds']}")
            if case.check:
                console.say(f"The case is valid. Its picture is {_draw(writer, source, wells)}")
            else:
                _Run(simulation, writer, console, notices, start_up_memory).finish(stop)
            del simulation
    return case


class _Run:
    """Steps a simulation, and writes what it gives."""

    def __init__(
        self,
        simulation: Simulation,
        writer: ResultWriter,
        console: Console,
        notices: OptionNotices,
        start_up_memory: int,
    ) -> None:
        self._simulation, self._writer, self._console = simulation, writer, console
        self._case, self._comm = simulation.case, simulation.mesh.comm
        self._notices, self._start_up_memory = notices, start_up_memory
        self._saved_at, self._written_step = time.monotonic(), -1

    def finish(self, stop: threading.Event) -> None:
        """Go on to the end, a stop or a failure, and in each case leave whole results."""
        simulation, writer, console = self._simulation, self._writer, self._console
        with console.stage("output"):
            if writer.resuming:
                saved = simulation.saved()
                with self._notices.explaining_refusal():
                    simulation.restore(saved, writer.resume(simulation.fields.geometry, saved))
                console.say(
                    f"Going on from step {simulation.steps}, t = {simulation.state.time:.6g} s"
                )
            elif note := writer.begin(simulation.fields.geometry):
                console.say(note)
            if writer.layout != "single":
                console.say(f"The fields and checkpoints have -output_layout {writer.layout}")
        try:
            with suppress(Interrupted):
                self._march(stop)
            if not simulation.has_started:
                raise SolverError("stopped on request before the first state was solved.")
        except (SolverError, InputError) as error:
            self._close("failed", str(error))
            raise
        if simulation.is_finished:
            self._close("finished", "")
        else:
            self._close("stopped", "Stopped on request: add -restart to go on.")

    def _march(self, stop: threading.Event) -> None:
        simulation, case = self._simulation, self._case
        if not self._writer.resuming:
            with self._console.stage("solve"):
                row = simulation.start()
            for note in simulation.notes:
                self._console.say(note)
            self._write(row)
        last_step = np.inf if case.max_steps is None else simulation.steps + case.max_steps
        while not simulation.is_finished and simulation.steps < last_step:
            if self._comm.allreduce(stop.is_set()):
                break
            with self._console.stage("solve"):
                row = simulation.step()
            self._write(row)
            due = self._comm.bcast(time.monotonic() - self._saved_at >= case.checkpoint.interval)
            if due or (case.checkpoint.steps and simulation.steps % case.checkpoint.steps == 0):
                self._save()

    def _write(self, row: Row) -> None:
        simulation = self._simulation
        # A step in which nothing happens says nothing of what the others will cost.
        is_idle = self._case.phases and not row["flow_iterations"] + row["coupling_iterations"]
        steps_left = (lambda _: None) if is_idle else simulation.control.steps_left
        self._console.show_step(row, self._case.time.end, steps_left)
        if (lagged := simulation.lagged_steps) and lagged[-1]["time"] == row["time"]:
            self._console.say(f"  its conductivity lags by a factor of {lagged[-1]['factor']:.3g}")
        with self._console.stage("output"):
            self._writer.add_history(row)
            self._writer.add_wells(self._simulation.wells.table)
            self._writer.add_probes(row["time"], simulation.probes.at_points(simulation.state))
            if (events := simulation.events) is not None:
                self._write_events(events.ended(), events.profile(simulation.state, row))
        if simulation.is_at_output:
            self._write_fields()

    def _write_events(self, events: Table, profile: Table) -> None:
        self._writer.add_events(events, profile)
        for row, when in enumerate(events["time"]):
            place = _whereabouts([[events[axis][row] for axis in "xyz"[: self._case.dimension]]])
            self._console.say(
                f"  an event of magnitude {events['magnitude'][row]:.1f} began at "
                f"t = {when:.8g} s, on {events['fracture'][row]} {place}"
            )

    def _write_fields(self) -> None:
        with self._console.stage("output"), event("WriteFields"):
            self._writer.add_snapshot(self._simulation.fields.snapshot(self._simulation.state))
        self._written_step = self._simulation.steps

    def _save(self) -> None:
        with self._console.stage("output"), event("WriteCheckpoint"):
            saved = self._simulation.saved()
            saved.scalars.update(self._notices.scalars())
            self._writer.write_checkpoint(saved)
        self._saved_at = time.monotonic()

    def _close(self, status: str, message: str) -> None:
        simulation, writer, console = self._simulation, self._writer, self._console
        has_state = simulation.has_started
        if has_state and self._case.time.end is not None:
            self._save()
            if simulation.events is not None:  # a restart takes this row back
                self._write_events(simulation.events.unfinished(), {})
            if self._written_step != simulation.steps:
                self._write_fields()
        if status == "finished":
            self._notices.after_finishing(writer.resuming)
        writer.write_summary(self._summary(status, message))
        if has_state and self._case.output.report:
            with console.stage("report"):
                writer.write_report()
            writer.write_summary(self._summary(status, message))
        if status == "stopped":
            console.say(message)
        kept = "The last good state is" if status == "failed" else "Results are"
        if has_state:
            console.say(f"{kept} in {writer.directory} ({console.seconds()['total']:.1f} s)")
            if self._case.output.report:
                console.say(
                    f"Open {writer.directory / 'report.html'}, or solution.xdmf in ParaView"
                )

    def _summary(self, status: str, message: str) -> dict[str, Any]:
        simulation = self._simulation
        return {
            "case": self._case.name,
            "status": status,
            "message": message,
            "warnings": list(self._console.warnings.values()),
            "notes": [*self._notices.notes, *simulation.notes],
            "ranks": self._comm.size,
            "cells": simulation.mesh.cell_rows.total,
            "fracture_faces": simulation.mesh.faces.rows.total,
            "steps": simulation.steps,
            "step_cuts": simulation.attempts.cuts,
            "failed_attempts": simulation.attempts.failures,
            "rejected_steps": simulation.control.rejected,
            "lagged_steps": simulation.lagged_steps,
            "iterations": simulation.work(),
            "solvers": simulation.solvers(),
            "wells": simulation.wells.summary(),
            "first_slip_time": simulation.history.first_slip_times(),
            "seconds": self._console.seconds(),
            "memory": {
                "start_up": self._comm.allgather(self._start_up_memory),
                "peak": self._comm.allgather(_peak_memory()),
            },
            "versions": {
                "pmfrac": VERSION,
                "python": platform.python_version(),
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "mpi4py": mpi4py.__version__,
                "numpy": np.__version__,
            },
            "options": self._case.in_force,
        }


def _peak_memory() -> int:
    """Give this process's peak resident memory, in bytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if platform.system() == "Darwin" else 1024
    )


def _whereabouts(points: list[list[float]]) -> str:
    first, last = (", ".join(f"{value:.7g}" for value in points[end]) for end in (0, -1))
    return f"at ({first})" if len(points) == 1 else f"from ({first}) to ({last})"


def _draw(writer: ResultWriter, source: Source, wells: dict[str, Any]) -> Path:
    if (mesh := source.mesh) is None:
        return writer.write_check(np.empty(0), np.empty(0), (), {})
    return writer.write_check(mesh.points, mesh.cells, mesh.groups, _labels(source.case), wells)


def _labels(case: Case) -> dict[tuple[str, int], str]:
    def conditions(record: Boundary | FlowCondition) -> list[str]:
        given = [getattr(record, field.name) for field in fields(record)]
        options = [value[0] if isinstance(value, tuple) else value for value in given]
        names = [value.option.lstrip("-") for value in options if isinstance(value, Expression)]
        nested = [
            name
            for value in given
            if isinstance(value, FlowCondition)
            for name in conditions(value)
        ]
        return names + nested

    labels = {(name, case.dimension - 1): "fracture" for name in case.fractures}
    for (name, depth), boundary in case.boundaries.items():
        given = [
            option for option in dict.fromkeys(conditions(boundary)) if option in case.in_force
        ]
        labels[name, depth] = ", ".join(
            f"{option.removeprefix(f'bc_{name}_')} {case.in_force[option]}" for option in given
        )
    return labels
