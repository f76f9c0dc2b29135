import numpy as np
import pytest
from scipy import signal

from geoacoustic.sampling.diagnostics import diagnose, tail_ess

NOISE = np.random.default_rng(0).standard_normal((20, 4, 4000))


@pytest.mark.parametrize("memory", [0.0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(memory):
    rhat, ess = diagnose(np.exp(signal.lfilter([1], [1, -memory], NOISE)))  # ranks undo the exp
    assert ess.mean() == pytest.approx(16_000 * (1 - memory) / (1 + memory), rel=0.06)
    assert rhat.max() < 1.02


@pytest.mark.parametrize(
    "fault",
    [
        lambda x: x + np.c_[[0, 0, 0, 1]],
        lambda x: x * np.c_[[1, 1, 1, 4]],
        lambda x: x + np.linspace(0, 2, 4000),
        lambda x: 0 * x + np.c_[[3, 3, 3, 4]],
    ],
    ids=["one chain apart", "one chain wider", "all drifting", "all stuck"],
)
def test_disagreement_is_seen(fault):
    assert diagnose(fault(NOISE))[0].min() > 1.05


def test_constants_and_ties_are_no_obstacle():
    rhat, ess = diagnose(np.array([0 * NOISE[0], NOISE[0] > 1]))
    assert rhat.max() < 1.01
    assert ess.min() > 10_000


def test_tails_that_are_visited_in_long_stays_have_a_small_effective_size():
    """The bulk is independent, but an excursion to the upper tenth lasts for 50 draws."""
    away = np.repeat(np.random.default_rng(1).random((20, 4, 80)) < 0.1, 50, axis=2)
    values = np.where(away, 10 + np.repeat(NOISE[..., :80], 50, axis=2), NOISE)
    assert tail_ess(values).mean() == pytest.approx(16_000 / 50, rel=0.2)
    assert tail_ess(NOISE).mean() > 14_000
    assert np.all(tail_ess(values) < diagnose(values)[1] / 2)
