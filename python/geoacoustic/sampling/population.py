"""The core's sampler, spread over the ranks of a World."""

from collections.abc import Iterable, Mapping, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.sampling.cluster import World

Arrays = dict[str, NDArray[Any]]
SWAP_ACCEPTANCE = 0.35
_STEP_SECONDS = 0.5  # between looks at the clock, for progress and checkpoints


def child_seed(seed: int, *purpose: int) -> int:
    return int(np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)[0])


def nested(prefix: str, arrays: Mapping[str, Any]) -> Arrays:
    return {f"{prefix}.{name}": np.asarray(value) for name, value in arrays.items()}


def within(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}."
    return {name[len(start) :]: value for name, value in arrays.items() if name.startswith(start)}


class Population:
    """Ladders of chains. Every rank calls every method, and gets the same answer."""

    def __init__(
        self,
        prior: _core.Prior,
        likelihood: _core.Likelihood,
        world: World,
        *,
        ladders: int,
        temperatures: int = 1,
        teams: int,
        seed: int,
        steps: int = 24,
        refitted_jumps: int = 0,
        langevin_steps: int = 6,
        move_weights: Sequence[float] = (),
    ) -> None:
        self.core = _core.Sampler(
            prior,
            likelihood,
            ladders,
            temperatures,
            teams,
            steps,
            refitted_jumps,
            langevin_steps,
            seed,
            move_weights,
        )
        self.world = world
        self.batch = 1  # sweeps that take a moment. It follows the clock, and changes no result
        self.shape = (ladders, temperatures)
        self.size = ladders * temperatures
        self.betas = self.core.betas.reshape(self.shape)
        # Ranks take whole ladders where that is even, since those need no messages between sweeps.
        self._whole_ladders = ladders % world.size == 0 or ladders >= 8 * world.size
        unit = temperatures if self._whole_ladders else 1
        mine = world.share(self.size // unit)
        self.core.own(mine.start * unit, mine.stop * unit)
        self._mine = np.isin(np.arange(self.size) // unit, mine)

    def _gathered(self, name: str) -> NDArray[Any]:
        """One of the core's arrays, with each part from the rank that keeps it up to date."""
        chains, ladders = self._mine, self._mine[:: self.shape[1]]
        owned = {"streams": np.r_[chains, ladders], "swaps": ladders, "rounds": ladders}
        mine = owned.get(name, chains)
        values = getattr(self.core, name).reshape(len(mine), -1)
        return self.world.total(values * mine[:, None])

    @property
    def most_per_sweep(self) -> int:
        return self.core.most_per_sweep()

    @property
    def evaluations(self) -> int:
        return int(self._gathered("counts")[:, 0].sum())

    @property
    def failures(self) -> int:
        return int(self._gathered("counts")[:, 1].sum())

    @property
    def states(self) -> Floats:
        return self.world.total(self.core.get_states())

    @states.setter
    def states(self, rows: Floats) -> None:
        self.core.set_states(rows)

    def states_by_level(self) -> Floats:
        """By ladder and level, coldest first."""
        order = np.argsort(self._gathered("levels").reshape(self.shape), axis=1)
        return np.take_along_axis(self.states.reshape(*self.shape, -1), order[..., None], axis=1)

    def evaluate(self) -> None:
        self.world.interruptibly(lambda: self.core.evaluate(self.world.threads))

    def restart(
        self, mirrored: Iterable[int] = (), redrawn: Iterable[int] = (), shaken: Iterable[int] = ()
    ) -> None:
        def each() -> None:
            for chain in mirrored:
                self.core.mirror(chain)
            for chain in redrawn:
                self.core.redraw(chain)
            for chain in shaken:
                self.core.shake(chain)

        self.world.interruptibly(each)

    def climb(self, price: float) -> None:
        self.world.interruptibly(lambda: self.core.climb(price, self.world.threads))

    def find_peaks(self) -> Floats:
        world = self.world
        return world.total(world.interruptibly(lambda: self.core.find_peaks(world.threads)))

    def run(self, draws: int, thin: int = 1) -> Floats:
        """Sweeps `draws * thin` times, and returns the coldest states by draw and ladder."""
        world, start = self.world, perf_counter()

        def across_ranks() -> Floats:
            cold = []
            for _ in range(draws):
                for _ in range(thin):
                    self.core.move(world.threads)
                    self.core.swap(world.total(self.core.scores()))
                cold.append(self.core.get_cold())
            return np.array(cold)

        cold = world.interruptibly(
            lambda: (
                self.core.run(draws, thin, world.threads) if self._whole_ladders else across_ranks()
            )
        )
        seconds = world.total(np.array([perf_counter() - start]))[0] / world.size
        self.batch = max(1, min(4 * self.batch, int(_STEP_SECONDS * draws * thin / seconds)))
        return world.total(cold)

    def adapt(self, rate: float) -> None:
        self.core.tallies[:] = self.world.total(self.core.tallies)
        self.core.adapt(rate, self.world.threads)
        self.core.tallies[:] *= self.world.leads  # what carries over must count only once

    def swap_rates(self) -> Floats:
        """By ladder and pair of levels, since the counters were last cleared."""
        swaps = self._gathered("swaps").reshape(*self.shape, 2)[:, :-1]
        return np.asarray((swaps[..., 1] + SWAP_ACCEPTANCE) / (swaps[..., 0] + 1))

    def move_rates(self) -> Floats:
        """The acceptance of each move at the coldest level, by ladder."""
        moves = self._gathered("cold_moves").reshape(*self.shape, -1, 2).sum(axis=1)
        return np.asarray(moves[..., 1] / np.maximum(moves[..., 0], 1))

    def passages(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each ladder's round trips, and its jumps from one peak to another."""
        _, trips, jumps = self._gathered("passages").reshape(*self.shape, -1).sum(axis=1).T
        return trips, jumps

    def clear_rates(self) -> None:
        self.core.passages.reshape(self.size, -1)[:, 1:] = 0
        self.core.swaps[:] = 0
        self.core.cold_moves[:] = 0

    def retune_ladders(self, hottest: Floats) -> None:
        """Respaces each ladder towards even swap rates, without going beyond `hottest`."""
        if self.shape[1] == 1:
            return
        gaps = -np.diff(np.log(self.betas))
        # For Gaussians, the root of -log(rate) is nearly proportional to the gap.
        gaps *= (np.log(SWAP_ACCEPTANCE) / np.log(self.swap_rates().clip(0.02, 0.95))) ** 0.4
        gaps *= np.minimum(1, -np.log(hottest) / gaps.sum(axis=1))[:, None]
        self.betas[:, 1:] = np.exp(-np.cumsum(gaps, axis=1))
        self.clear_rates()

    def take_over(self, shorter: "Population") -> None:
        """Goes on from shorter ladders. Each added rung starts as a copy of their hottest."""
        (ladders, rungs), known = self.shape, shorter.shape[1]
        nearest = np.minimum(np.arange(rungs), known - 1)
        self.states = np.concatenate(shorter.states_by_level()[:, nearest])
        self.core.tuning[:] = shorter.core.tuning.reshape(ladders, known, -1)[:, nearest].ravel()
        self.core.counts[:2] = shorter.evaluations, shorter.failures

    def snapshot(self) -> Arrays:
        spread = ("levels", "streams", "counts", "cold_moves", "swaps", "rounds", "passages")
        return {name: self._gathered(name).ravel() for name in spread} | {
            "states": self.states,
            "betas": self.core.betas.copy(),
            "tuning": self.core.tuning.copy(),
            "tallies": self.world.total(self.core.tallies).copy(),
        }

    def restore(self, saved: Arrays) -> None:
        self.states = saved["states"]
        for name in saved.keys() - {"states"}:
            array = getattr(self.core, name)
            # A release with other moves starts their tuning afresh; the chains carry on.
            if array.shape == saved[name].shape:
                array[:] = saved[name]
        self.core.tallies[:] *= self.world.leads
