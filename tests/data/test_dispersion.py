import re

import numpy as np
import pytest
from scipy import integrate, linalg, signal, special, stats

import geoacoustic as ga
from conftest import geoacoustic
from geoacoustic import _core
from geoacoustic.data.errors import Errors
from geoacoustic.model.draws import Draws
from geoacoustic.model.prior import Prior
from geoacoustic.sampling.cluster import World
from geoacoustic.sampling.population import Population

WATER = ga.Water(speed=1490, density=1025, depth=60)
SAND = ga.Seabed([], ga.Layer(cp=1750, density=1900))
MODE, FREQUENCY = (
    np.repeat([1, 2, 3], 30),
    np.concatenate([np.linspace(f, 220, 30) for f in (25, 55, 85)]),
)
PLAN = ga.DispersionPlan(WATER, FREQUENCY, MODE, 1e-3)
BATCH = ga.SeabedBatch.from_seabeds([SAND])
TIMES = 5000 / PLAN.predict(BATCH)[0] - 3
NOISE = 0.002 * np.random.default_rng(1).standard_normal(90)
NOISE[30:60] = signal.lfilter([1], [1, -0.85], NOISE[30:60])
TABLES = {
    "data": {"kind": "dispersion", "mode": MODE, "frequency": FREQUENCY, "time": TIMES + NOISE}
    | {"range": [4000, 6000], "time_shift": [-4, -2], "autoregressive": [-0.5, 0.99]},
    "water": WATER,
    "prior": {"max_depth": 20, "interfaces": 0, "cp": [1550, 2100], "density": [1500, 2300]},
    "sampler": {"temperatures": 2},
}
ERRORS = np.random.default_rng(2).uniform(0.001, 0.004, 90)
# Any frequencies can share an emission. These leave gaps, and modes that start at different ones.
EMISSIONS = np.unique(np.r_[0:30, 5:20, 22:37, 10:70:2], return_inverse=True)[1]


def likelihood(
    times, sigma=(), coefficients=None, distance=(5000, 5000), shift=(-3, -3), errors=None, sent=()
):
    noise = Errors(
        [30] * 3,
        sigma=np.array(sigma) if sigma else None,
        errors=errors,
        least_sigma=float(errors is not None),
        autoregressive=coefficients,
    )
    return _core.DispersionLikelihood(PLAN._core, times, noise.core, distance, shift, sent)


def at_sand(target):
    return target.evaluate(BATCH._media, BATCH._offsets, np.empty(0), 1)[0]


def swept(noise=0.002):
    """Three modes of a curved sweep at 5 km, on shared frequencies."""
    mode, frequency = np.repeat([1, 2, 3], 16), np.tile(np.linspace(70, 190, 16), 3)
    times = 5000 / ga.DispersionPlan(WATER, frequency, mode, 1e-3).predict(BATCH)[0]
    times += np.sqrt(frequency / 50) + noise * np.random.default_rng(3).standard_normal(48)
    arrays = {"mode": mode, "frequency": frequency, "time": times, "error": np.full(48, noise)}
    return TABLES["data"] | arrays | {"emission_time": "unknown"}


@pytest.mark.parametrize("sigma", [(), (0.002, 0.003, 0.001)])
@pytest.mark.parametrize("offset", [0, 0.05])
def test_the_error_model_is_integrated_out(sigma, offset):
    def log_likelihood(residuals, a, given):
        innovations = signal.lfilter([1, -a], [1], residuals)
        return stats.norm.logpdf(innovations, 0, given or np.sqrt(np.mean(innovations**2))).sum()

    white, either = 0.0, 0.0
    for residuals, given in zip((NOISE + offset).reshape(3, 30), sigma or [None] * 3, strict=True):
        grid = np.linspace(-0.5, 0.99, 1500)
        values = np.array([log_likelihood(residuals, a, given) for a in (0, *grid)])
        odds = np.exp(values - values.max())
        white += values[0]
        either += values.max() + np.log(
            odds[0] / 2 + integrate.simpson(odds[1:], x=grid) / 1.49 / 2
        )
    for coefficients, expected in ((None, white), ((-0.5, 0.99), either)):
        found = likelihood(TIMES + NOISE + offset, sigma, coefficients)
        assert found.evaluate(BATCH._media, BATCH._offsets, np.empty(0), 1)[0] == pytest.approx(
            expected, abs=0.02
        )


@pytest.mark.parametrize("size", [0.2, 3])
def test_stated_errors_weigh_the_points_and_are_a_floor(size):
    residuals, grid = size * NOISE, np.linspace(-0.5, 0.99, 1500)
    expected = -np.log(ERRORS).sum()
    for scaled in (residuals / ERRORS).reshape(3, 30):
        innovations = scaled - np.r_[0, grid][:, None] * np.r_[0, scaled[:-1]]
        factor = np.maximum(np.sqrt(np.mean(innovations**2, axis=1, keepdims=True)), 1)
        odds = np.exp(stats.norm.logpdf(innovations, 0, factor).sum(axis=1))
        expected += np.log(odds[0] / 2 + integrate.simpson(odds[1:], x=grid) / 1.49 / 2)
    found = at_sand(likelihood(TIMES + residuals, (), (-0.5, 0.99), errors=ERRORS))
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("sigma", [(), (1.0, 2.0, 0.5)])
def test_emission_times_are_integrated_out(sigma):
    """Against the density of the differences between modes, which the emission cannot reach."""
    design = (EMISSIONS[:, None] == np.unique(EMISSIONS)).astype(float)
    contrasts, values = linalg.null_space(design.T).T, []
    differences = contrasts @ (2 * NOISE)
    for a in (0, *(-0.5 + 1.49 * (np.arange(16) + 0.5) / 16)):
        colouring = np.kron(np.diag(sigma or [1] * 3), signal.lfilter([1], [1, -a], np.eye(30), 0))
        root = contrasts @ (ERRORS[:, None] * colouring)
        covariance = root @ root.T
        if not sigma:
            covariance *= max(differences @ np.linalg.solve(covariance, differences) / len(root), 1)
        values.append(stats.multivariate_normal.logpdf(differences, cov=covariance))
    expected = special.logsumexp(values, b=[0.5, *[0.5 / 16] * 16])
    expected -= np.log(design.sum(axis=0)).sum() / 2
    times = TIMES + 2 * NOISE + np.sin(EMISSIONS)
    found = at_sand(likelihood(times, sigma, (-0.5, 0.99), errors=ERRORS, sent=EMISSIONS))
    assert found == pytest.approx(expected, abs=0.02)


def test_a_sweep_has_its_exact_range_and_emission_times():
    data = swept() | {"sigma": "stated", "autoregressive": None}
    result = ga.invert(TABLES, data=data, prior=TABLES["prior"] | {"cp": 1750, "density": 1900})
    slowness = 1 / ga.DispersionPlan(WATER, data["frequency"], data["mode"], 1e-3).predict(BATCH)[0]
    design = np.c_[slowness, np.tile(np.eye(16), (3, 1))]
    mean = np.linalg.lstsq(design, data["time"], rcond=None)[0][0]
    deviation = 0.002 * np.linalg.norm(np.linalg.pinv(design)[0])
    assert result["posterior"]["range"].mean() == pytest.approx(mean, abs=0.15 * deviation)
    assert result["posterior"]["range"].std() == pytest.approx(deviation, rel=0.1)
    assert "time_shift" not in result["posterior"]
    sent = np.sqrt(data["frequency"] / 50)
    found = result["summary"]["emission_time"].values[1]
    np.testing.assert_allclose(found, sent - np.median(sent), atol=0.006)
    assert result["summary"]["standardised_residual"].std() == pytest.approx(0.82, abs=0.2)


def test_a_file_brings_its_errors_and_its_sweep(tmp_path):
    data = swept()
    data["time"][5] += 0.2  # a wild point, which its error owns up to
    data["error"][5] = 0.3
    columns = [data.pop(name) for name in ("mode", "frequency", "time", "error")]
    header = "mode,frequency,time,error,emission"
    rows = np.c_[np.transpose(columns), np.zeros(48)]
    np.savetxt(tmp_path / "c.csv", rows, delimiter=",", header=header, comments="")
    del data["emission_time"]
    fixed = TABLES["prior"] | {"cp": 1750, "density": 1900}
    result = ga.invert(TABLES, data=data | {"file": str(tmp_path / "c.csv")}, prior=fixed)
    lower, _, upper = result["summary"]["range"].values
    assert 4900 < lower < 5000 < upper < 5100
    assert 0.002 <= result["posterior"]["sigma"].min() < result["posterior"]["sigma"].max() < 0.005
    assert "cautions" not in result.attrs


@pytest.mark.parametrize("more", [[ERRORS], [None, EMISSIONS]])
def test_what_a_device_lacks_stays_on_the_cpu(more):
    assert (
        _core.on_device(likelihood(TIMES, (), None, (5000, 5000), (-3, -3), *more), 0, True, True)
        is None
    )
    assert _core.on_device(likelihood(TIMES), 0, True, True) is not None


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("numbers", "caution"),
    [
        ([1, 2, 4], r"[Mm]ode 4 (as|may.*that of mode) 3"),
        ([2, 3, 4], "[Mm]ode . (as|may)"),
        ([1, 2, 3], None),
    ],
)
def test_a_wrong_number_is_cautioned(numbers, caution):
    kept = FREQUENCY > 90
    arrays = {"mode": np.repeat(numbers, 30), "frequency": FREQUENCY, "time": TIMES + NOISE}
    data = TABLES["data"] | {name: values[kept] for name, values in arrays.items()}
    result = ga.invert(TABLES, data=data, sampler={"max_evaluations": 40_000})
    if caution:
        assert re.search(caution, result.attrs["cautions"])
    else:
        assert "number" not in result.attrs.get("cautions", "")


def test_a_seabed_that_cannot_carry_a_mode_is_impossible():
    soft = ga.SeabedBatch.from_seabeds([ga.Seabed([], ga.Layer(cp=1520, density=1500))])
    assert likelihood(TIMES).evaluate(soft._media, soft._offsets, np.empty(0), 1)[0] == -np.inf
    with pytest.raises(ga.InputError, match="could give these data"):
        ga.invert(TABLES, prior=TABLES["prior"] | {"cp": [1500, 1520]})


@pytest.mark.parametrize(
    ("shift", "more"),
    [
        ((-3.01, -2.99), []),
        ((-4, -2), []),
        ((-4, -2), [ERRORS / 0.002]),
        ((0, 0), [ERRORS / 0.002, EMISSIONS]),
    ],
)
def test_derivatives_are_right_enough_for_whole_newton_steps(shift, more):
    keys = {"max_depth": 20, "interfaces": 1, "cp": [1450, 2100], "density": [1300, 2300]}
    prior, truth = (
        Prior.parse(keys, "prior"),
        np.array([1, 0, 6, 0.15, 0.3, 0, 0, 0.6, 0.7, 0, 0.5, 0.5]),
    )
    times = 5000 / PLAN.predict(Draws(prior, truth[None, None]).batch())[0] - 3
    target = likelihood(times, [1e-6] * 3, None, (4000, 6000), shift, *more)
    truth = truth[: 10 + target.unknowns]
    chains = Population(
        prior.core, target, World(), ladders=10, teams=1, seed=1, steps=0, langevin_steps=20
    )
    chains.states = np.tile(truth, (10, 1))
    chains.core.tuning[:] = 100  # whole steps
    chains.run(1)
    assert chains.move_rates()[:, -1].mean() > 0.75


def test_range_and_shift_have_their_exact_posterior():
    """With the seabed and the noise known, that is a straight-line fit."""
    data = TABLES["data"] | {"sigma": 0.01, "autoregressive": None}
    fixed = TABLES["prior"] | {"cp": 1750, "density": 1900}
    posterior = ga.invert(TABLES, data=data, prior=fixed)["posterior"]
    line, covariance = np.polyfit(
        (TIMES + 3) / 5000, TIMES + NOISE, 1, w=np.full(90, 100), cov="unscaled"
    )
    for name, mean, deviation in zip(
        ("range", "time_shift"), line, np.sqrt(np.diag(covariance)), strict=True
    ):
        assert posterior[name].mean() == pytest.approx(mean, abs=0.15 * deviation)
        assert posterior[name].std() == pytest.approx(deviation, rel=0.1)


@pytest.mark.slow
def test_finds_the_seabed_the_range_and_the_correlated_mode(tmp_path):
    result = ga.invert(TABLES, output=tmp_path / "r.nc")
    summary = result["summary"]
    for name, truth in (("range", 5000), ("speed_ratio", 1750 / 1490), ("time_shift", -3)):
        lower, _, upper = summary[name].values
        assert lower < truth < upper
    assert summary["mode"][summary["correlated_probability"] > 0.8].values.tolist() == [2]
    geoacoustic("report", "r.nc", cwd=tmp_path)
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"range": [4, 6]}, "If it is in km"),
        ({"time": 1000 * TIMES}, "Check the units"),
        ({"time_shift": 0}, "time_shift is near -3"),
        ({"mode": MODE - 1}, r"mode\[0\] is 0"),
        ({"modes": [4]}, r"lack modes \[4\]"),
        ({"sigma": 2}, "If it is in ms"),
        ({"sigma": "stated"}, "no column error"),
        ({"error": 1000 * ERRORS}, "If it is in ms"),
        ({"error": ERRORS[1:]}, "equally long"),
        ({"emission_time": "unknown", "modes": [1]}, "two modes or more"),
        ({"autoregressive": [0.5, 0.1]}, "lower first"),
    ],
)
def test_bad_data_are_named(change, message):
    with pytest.raises(ga.InputError, match=message):
        ga.invert(TABLES, data=TABLES["data"] | change)
