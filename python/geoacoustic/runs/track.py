"""`track`: from a run to the result for a survey line."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from os import SEEK_END, PathLike
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from time import monotonic
from typing import IO, Any

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import InputError, blaming
from geoacoustic.base.deferred import load_for_results, xr
from geoacoustic.data.kinds import having
from geoacoustic.data.observations import Doubt, Observations
from geoacoustic.forward.device import Device, placed
from geoacoustic.io.checkpoint import Checkpoint
from geoacoustic.io.files import writing
from geoacoustic.io.progress import Monitor, duration
from geoacoustic.io.results import open_result, stream_track
from geoacoustic.model.draws import Draws
from geoacoustic.model.environment import Water
from geoacoustic.model.labels import labelled
from geoacoustic.results.cautions import (
    Caution,
    PriorCheck,
    along_track,
    as_attribute,
    doubted,
    poor_fit,
)
from geoacoustic.results.tree import Groups, result_groups
from geoacoustic.runs.invert import Keys, warned
from geoacoustic.runs.run import Run, Source
from geoacoustic.runs.stages import (
    Destination,
    Sampler,
    checkpointed_steps,
    sample_site,
    site_sampler,
)
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.filter import CHAINS, DRAWS, Outcome, ParticleFilter, evenly
from geoacoustic.sampling.population import child_seed

_REPLICATES = 8  # of each chain at each ping, which keeps a long line's file small


def _site_outcome(sampler: Sampler) -> Outcome:
    draws = sampler.draws()
    rows = evenly(draws.rows, DRAWS).reshape(CHAINS, -1, draws.rows.shape[2])
    return Outcome(
        evenly(rows, DRAWS), sampler.evaluations, sampler.failures, not sampler.converged
    )


@dataclass(frozen=True)
class _Report:
    """One ping's part of the result. It is made while that ping's plan is at hand."""

    index: int
    groups: Groups
    cautions: list[Caution]
    doubts: Mapping[str, Doubt]
    exact: dict[str, str]


class _Reports:
    """They wait in a scratch file, so that memory does not grow with the line."""

    def __init__(self, file: IO[bytes], result: Path) -> None:
        self._file, self._result = file, result
        self._starts: dict[int, int] = {}

    def __contains__(self, index: int) -> bool:
        return index in self._starts

    def __getitem__(self, index: int) -> _Report:
        self._file.seek(self._starts[index])
        report: _Report = pickle.load(self._file)
        return report

    def add(self, report: _Report) -> None:
        with writing(self._result):
            self._starts[report.index] = self._file.seek(0, SEEK_END)
            pickle.dump(report, self._file)
            self._file.flush()


class _Line:
    """The pings of a run, and their outcomes on disk."""

    def __init__(
        self, run: Run, checkpoint: Checkpoint, reports: _Reports, world: World, monitor: Monitor
    ) -> None:
        self.run, self.checkpoint, self.world, self.monitor = run, checkpoint, world, monitor
        self.count = len(run.data.stations)
        self.reports, self.check = reports, PriorCheck(run.prior)
        self.held: Callable[[], _Report] | None = None  # this rank's next report
        self.waiting = 0  # reports that all the ranks hold

    def seed(self, index: int, purpose: int) -> int:
        return child_seed(self.run.sampler.seed, 4, index, purpose)

    def store(self, side: str, index: int, outcome: Outcome) -> None:
        self.checkpoint.save(f"{side}-{index}", vars(outcome))

    def stored(self, side: str, index: int) -> Outcome:
        arrays = self.checkpoint.load(f"{side}-{index}")
        return Outcome(**{name: v if v.ndim else v.item() for name, v in arrays.items()})  # type: ignore[arg-type]

    def passes(self, index: int) -> list[Outcome]:
        sides = [side for side in ("forward", "backward") if self.checkpoint.has(f"{side}-{index}")]
        return [self.stored(side, index) for side in sides]

    def report(self, index: int, outcome: Outcome, observations: Observations | None) -> _Report:
        run, draws = self.run, Draws(self.run.prior, outcome.rows)
        observations = observations or run.observations(index)
        fit = observations.fit(draws, np.random.default_rng(self.seed(index, 2)), _REPLICATES)
        cautions = [*poor_fit(fit.summary)]
        if not outcome.flagged:
            cautions += self.check(draws, fit.unknowns, observations.unknowns)
        groups = result_groups(draws, fit, run.depths, run.result.frequencies)
        reach = self.check.constrained_depth(draws, run.depths)
        groups["summary"] = labelled(groups["summary"].assign(constrained_depth=reach))
        doubts = {} if outcome.flagged else fit.doubts
        return _Report(index, groups, cautions, doubts, run.taken_as_exact(observations))

    def queue_report(
        self, index: int, outcome: Outcome, observations: Observations | None = None
    ) -> None:
        """The ranks take pings in turn, and report together once each has one."""
        if self.waiting == self.world.rank:
            self.held = partial(self.report, index, outcome, observations)
        self.waiting += 1
        if self.waiting == self.world.size:
            self.flush_reports()

    def flush_reports(self) -> None:
        held, self.held, self.waiting = self.held, None, 0
        made = self.world.to_leader(lambda: held() if held else None)
        with self.world.together():
            for report in filter(None, made):
                self.reports.add(report)

    def first_site(self, observations: Observations) -> Sampler:
        sampler = site_sampler(self.run, observations, self.world, self.seed(0, 0))
        sample_site(sampler, observations, self.monitor, self.checkpoint)
        if not sampler.finished:
            raise _core.Interrupted
        return sampler

    def filter(self, unknowns: int) -> None:
        run = self.run
        with blaming(run.name):
            cloud = ParticleFilter(run.prior, run.sampler, run.track, self.world, unknowns)
        visits = [("forward", index) for index in range(self.count)]
        if run.track.backward:
            visits += [("backward", index) for index in reversed(range(self.count - 1))]
        done = 0
        if saved := self.world.from_leader(lambda: self.checkpoint.load("filter")):
            done = int(saved.pop("visits"))
            cloud.restore(saved)
        started = monotonic()
        for visit in range(done, len(visits)):
            side, index = visits[visit]
            observations = self.world.interruptibly(partial(run.observations, index))
            if visit == 0:
                sampler = self.first_site(observations)
                outcome = _site_outcome(sampler)
                outcome = cloud.start(observations, sampler.draws().rows, outcome)
                started = monotonic()
            else:
                other = self.forward_rows(index) if side == "backward" else None
                outcome = cloud.assimilate(observations, self.seed(visit, 1), other)
            self.world.from_leader(partial(self.store, side, index, outcome))
            state = cloud.snapshot() | {"visits": np.array(visit + 1)}
            self.world.from_leader(partial(self.checkpoint.save, "filter", state))
            if visit >= len(visits) - self.count:  # each ping's last visit
                self.queue_report(index, outcome, observations)
            if visit == max(done, 1) < len(visits) - 1:
                left = duration((monotonic() - started) * (len(visits) - 1 - visit))
                self.monitor.say(f"The rest of the line will take about {left}.")
            fit = observations.rms_residual(Draws(run.prior, evenly(outcome.rows, 4)))
            self.monitor.show(
                (visit + 1) / len(visits),
                f"{side}: ping {index + 1} of {self.count}, fit {fit:.3g} rms"
                + (", FLAGGED" if outcome.flagged else ""),
            )

    def forward_rows(self, index: int) -> Any:
        return self.world.from_leader(lambda: self.stored("forward", index).rows)

    def independent(self) -> None:
        """A ping that is flagged keeps its sampler's state, so that a larger budget can go on."""
        has = self.checkpoint.has
        todo = [i for i in range(self.count) if has(f"site-{i}") or not has(f"forward-{i}")]
        done, at_once = self.count - len(todo), self.world.size * self.world.threads

        def invert_one(index: int, alone: World) -> tuple[Outcome, _Report]:
            observations = alone.interruptibly(lambda: self.run.observations(index))
            sampler = site_sampler(self.run, observations, alone, self.seed(index, 0))
            for _ in checkpointed_steps(sampler, self.checkpoint, f"site-{index}"):
                if index == todo[0]:
                    what = f"With {min(at_once, len(todo))} pings at a time, each one's budget"
                    self.monitor.forecast(sampler.evaluations, sampler.budget, what)
            if not sampler.finished:
                raise _core.Interrupted
            outcome = _site_outcome(sampler)
            return outcome, self.report(index, outcome, observations)

        def collect(index: int, found: tuple[Outcome, _Report]) -> None:
            nonlocal done
            outcome, report = found
            self.store("forward", index, outcome)
            self.reports.add(report)
            if not outcome.flagged:
                self.checkpoint.discard(f"site-{index}")
            done += 1
            self.monitor.show(done / self.count, f"{done} of {self.count} pings are done")

        self.monitor.show(done / self.count, f"{done} of {self.count} pings are done")
        self.world.farm(todo, invert_one, collect)
        if self.world.any(self.world.stopped()):
            raise _core.Interrupted

    def finish(self, path: Path, finished: bool) -> bool:
        """Writes the pings that are done, and says whether it did. A new signal stops it."""
        world, monitor, signals = self.world, self.monitor, self.monitor.signals
        has = self.checkpoint.has
        indices = world.from_leader(lambda: [i for i in range(self.count) if has(f"forward-{i}")])
        if not indices:
            return False
        if not finished:
            monitor.say(
                f"Stopped, with {len(indices)} pings safe in the checkpoint. They are now written "
                "to the result too, unless another signal comes."
            )
        world.stopped = lambda: world.leads and monitor.signals > signals
        self.flush_reports()
        # These were done before a resumption, or still await the backward pass.
        left = world.from_leader(lambda: [i for i in indices if i not in self.reports])
        for done, index in enumerate(left):
            if world.any(world.stopped()):
                raise _core.Interrupted
            monitor.show(done / len(left), f"summarising ping {done + 1} of {len(left)}")
            self.queue_report(index, world.from_leader(partial(self.passes, index))[-1])
        self.flush_reports()
        world.from_leader(partial(self.write, path, indices, finished))
        return True

    def write(self, path: Path, indices: list[int], finished: bool) -> None:
        run, cautions, doubts, exact = self.run, {}, [], {}
        totals = np.zeros(3, np.int64)

        def pings() -> Iterator[Groups]:
            for written, index in enumerate(indices):
                if self.world.stopped():
                    raise _core.Interrupted
                self.monitor.show(
                    written / len(indices), f"writing ping {written + 1} of {len(indices)}"
                )
                passes, report = self.passes(index), self.reports[index]
                evaluations = sum(outcome.evaluations for outcome in passes)
                totals[:] += evaluations, sum(o.failures for o in passes), passes[-1].flagged
                doubts.append(report.doubts)
                exact.update(report.exact)
                cautions[run.data.stations[index].ping] = report.cautions
                stats = report.groups["sample_stats"].assign(
                    evaluations=evaluations,
                    recovery_attempts=sum(outcome.attempts for outcome in passes),
                    flagged=np.int8(passes[-1].flagged),
                )
                yield report.groups | {"sample_stats": labelled(stats)}

        def attributes() -> dict[str, Any]:
            return (
                run.attributes()
                | exact
                | as_attribute(doubted(doubts) + along_track(cautions))
                | {
                    "converged": int(finished and totals[2] == 0),
                    "interrupted": int(not finished),
                    "likelihood_evaluations": totals[0],
                    "failed_evaluations": totals[1],
                    "flagged_pings": totals[2],
                }
            )

        stations = [run.data.stations[index] for index in indices]
        along = {name: ("ping", [getattr(s, name) for s in stations]) for name in vars(stations[0])}
        stream_track(path, labelled(xr.Dataset(coords=along)), pings(), attributes)
        if finished and not (totals[2] and run.track.method == "independent"):
            self.checkpoint.remove()


def run_track(run: Run, destination: Destination, world: World, monitor: Monitor) -> bool:
    """Writes the result, and says whether there is one: an early signal leaves none."""
    if run.sampler.prior_only:
        raise InputError(f"{run.name}: prior_only is for one site. Use `geoacoustic invert`")
    if run.sampler.method == "anneal" and run.track.method == "filter":
        raise InputError(
            f'{run.name}: annealing inverts each ping alone. Set [track] method = "independent"'
        )
    if not run.forms_tracks:
        kinds = " and ".join(having("tracks"))
        raise InputError(f"{run.name}: only {kinds} data form tracks. Use `geoacoustic invert`")
    world.stopped, path = lambda: monitor.signal, destination.path
    assert path is not None
    with suppress(_core.Interrupted), world.together():
        # A geometry that cannot be planned, or a missing device, fails before any file is touched.
        first = world.interruptibly(lambda: run.observations(0))
        placed(first.likelihood, run.sampler.device, 0, world.local_rank)
        checkpoint, finished = destination.open(run, "track", world), False
        load_for_results()
        # Beside the result, since a cluster's temporary folder is often small, or in memory.
        with TemporaryFile(dir=path.parent) if world.leads else BytesIO() as scratch:
            line = _Line(run, checkpoint, _Reports(scratch, path), world, monitor)
            with suppress(_core.Interrupted):
                if run.track.method == "filter":
                    line.filter(len(first.unknowns))
                else:
                    line.independent()
                finished = True
            return line.finish(path, finished)
    return False


def track(
    run: Source | None = None,
    *,
    data: Keys | list[Keys] | str | PathLike[str] | None = None,
    water: Keys | Water | None = None,
    prior: Keys | None = None,
    sampler: Keys | None = None,
    track: Keys | None = None,
    result: Keys | None = None,
    output: str | PathLike[str] | None = None,
    force: bool = False,
    resume: bool = False,
    threads: int | None = None,
    device: Device | None = None,
    comm: Any = None,
    progress: bool = True,
) -> xr.DataTree:
    """Inverts each ping of a survey line.

    Args:
        run: A run file, or a dict of its tables.
        data: Replaces the table [[data]]. It may hold arrays, or be just another file to read.
        water: Replaces the table [water].
        prior: Replaces the table [prior].
        sampler: Replaces the table [sampler].
        track: Replaces the table [track].
        result: Replaces the table [result].
        output: A netCDF file that the result streams to, and is read back from only as it is used.
            Without it, all is held in memory. With `comm` it is needed.
        force: Whether to replace a file that exists.
        resume: Whether to go on from the checkpoint beside `output`, if there is one.
        threads: How many threads to use. None uses every core.
        device: "cpu", "cuda" or "auto", in place of the run file's.
        comm: An mpi4py communicator, whose ranks then share the work.
        progress: Whether to show progress in the terminal.

    Returns:
        A tree like that of `invert`, with the further dimension `ping`.
    """
    tables = {"data": data, "water": water, "prior": prior, "sampler": sampler}
    world = World(comm, threads)
    with world.together():
        loaded = Run.load(run, tables | {"track": track, "result": result, "device": device})
    if output is None and (resume or world.size > 1):
        raise InputError("a track that is resumed, or spread over ranks, needs `output`")
    with TemporaryDirectory() as scratch:
        path = Path(output or Path(scratch, "track.nc"))
        with Monitor(progress and world.leads) as monitor:
            written = run_track(loaded, Destination(path, force, resume), world, monitor)
        monitor.pass_on_termination()
        if not written:
            raise KeyboardInterrupt
        opened = open_result(path)
        if output is None:
            opened.load().close()
        return warned(opened)
