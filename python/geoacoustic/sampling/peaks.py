"""The known peaks of a posterior, between which chains make exact jumps.

Each team keeps its own list, so that their agreement stays evidence that nothing was missed.
"""

import numpy as np

from geoacoustic import _core
from geoacoustic.base.checks import Floats
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Arrays, Population, nested, within

# Columns of a peak's row. Its place and its curvature's Cholesky factor follow.
_INTERFACES, _PARAMETERS, _LOG_MASS, _PLACE = range(4)
_FRUITLESS = 2  # rounds of climbs without a new peak, after which few can be left
_MOST_ROUNDS = 24
_MOST_PEAKS = 96  # of each team. A jump's cost grows with them
_NEGLIGIBLE = 9.0  # in log-mass below the greatest: 1e-4 of it, beyond what any interval shows
_SAME = 2.0  # standard deviations, within which two climbs ended at one place
_DISTINCT = 6.0  # and beyond which they ended on different peaks
_FLATTENING = 0.8  # a power on the masses, which are rough. A peak that is underrated traps chains


def _distances(known: Floats, peak: Floats) -> Floats:
    """From each known peak, in its own standard deviations."""
    width = int(np.sqrt(len(peak) - _PLACE))
    place = slice(_PLACE, _PLACE + width)
    factors = known[:, place.stop :].reshape(-1, width, width)
    whitened = np.einsum("pij,pj->pi", factors, peak[place] - known[:, place])
    alike = known[:, _INTERFACES] == peak[_INTERFACES]
    return np.where(alike, np.linalg.norm(whitened, axis=1), np.inf)


def _merged(known: Floats, found: Floats) -> tuple[Floats, bool]:
    """The peaks worth keeping, and whether any of them is new."""
    known, found = (rows[rows[:, _PARAMETERS] > 0] for rows in (known, found))
    least = np.r_[known, found][:, _LOG_MASS].max(initial=-np.inf) - _NEGLIGIBLE
    known, new = known[known[:, _LOG_MASS] > least], False
    for peak in found[np.argsort(-found[:, _LOG_MASS], kind="stable")]:
        nearest = _distances(known, peak).min(initial=np.inf)
        if peak[_LOG_MASS] > least and nearest > _SAME:
            known, new = np.r_[known, peak[None]], new or nearest > _DISTINCT
    return known[np.argsort(-known[:, _LOG_MASS], kind="stable")[:_MOST_PEAKS]], bool(new)


class Peaks:
    def __init__(
        self,
        prior: Prior,
        likelihood: _core.Likelihood,
        world: World,
        teams: int,
        seed: int,
        climbs: int = 16,
    ) -> None:
        """Each team makes `climbs` at a time."""
        self._climbs, self._rounds, self._fruitless = climbs, 0, 0
        self.population = Population(
            prior.core, likelihood, world, ladders=teams * climbs, teams=teams, seed=seed
        )
        self._rows = np.zeros((teams, 0, self.population.core.peak_size()))

    @property
    def cost(self) -> float:
        """The most evaluations in one call to `find`; infinite if the data suit no climbing."""
        return self.population.size + (self.population.core.most_per_peak_search() or np.inf)

    def turn_to(self, likelihood: _core.Likelihood) -> None:
        self.population.core.set_likelihood(likelihood)
        self._rows = self._rows[:, :0]
        self.explore_again()

    def explore_again(self) -> None:
        self._rounds = self._fruitless = 0

    @property
    def exploring(self) -> bool:
        return self._fruitless < _FRUITLESS and self._rounds < _MOST_ROUNDS

    def explore(self, starts: Floats) -> None:
        """One round of climbs: the first from these states, and the rest from the prior."""
        new = self.find(None if self._rounds else starts)
        self._fruitless = 0 if new or not self._rounds else self._fruitless + 1
        self._rounds += 1

    def find(self, starts: Floats | None = None) -> bool:
        """Climbs from some of each team's states, or from the prior. True if a peak is new."""
        population, teams = self.population, len(self._rows)
        population.betas[:] = 1
        if starts is None:
            population.restart(redrawn=range(population.size))
        else:
            chosen = np.linspace(0, starts.shape[1] - 1, self._climbs).round().astype(int)
            population.betas[:, 0] = np.tile(np.diff(chosen, prepend=-1) > 0, teams)
            population.states = np.concatenate(starts[:, chosen])
        found = population.find_peaks().reshape(teams, self._climbs, -1)
        kept, new = zip(*map(_merged, self._rows, found), strict=True)
        self._rows = np.zeros((teams, max(map(len, kept)), found.shape[2]))
        for padded, rows in zip(self._rows, kept, strict=True):
            padded[: len(rows)] = rows
        return any(new)

    def offer_to(self, population: Population, jumps: int) -> None:
        """Has its coldest chains try this many jumps in each sweep."""
        rows = self._rows.copy()
        rows[..., _LOG_MASS] *= _FLATTENING
        population.core.set_peaks(rows, jumps)

    def snapshot(self) -> Arrays:
        rounds = np.array([self._rounds, self._fruitless])
        return nested("chains", self.population.snapshot()) | {"rows": self._rows, "rounds": rounds}

    def restore(self, saved: Arrays) -> None:
        if saved:  # an older checkpoint has none
            self.population.restore(within("chains", saved))
            self._rows = saved["rows"]
            self._rounds, self._fruitless = saved["rounds"].tolist()
