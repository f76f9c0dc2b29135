"""Gathers, stacks and the persistent artefact, on coefficients that are known exactly."""

import numpy as np
import pytest
import xarray as xr

import geoacoustic as ga
from geoacoustic.processing import pings as steps

OFFSETS = 10.38 + 1.05 * np.arange(32)
ANGLES = np.degrees(np.arctan2(24, OFFSETS))


def as_gathers(magnitude):
    count = len(magnitude)
    along = {
        name: ("gather", np.arange(count) * 1.0) for name in ("position", "height", "water_depth")
    }
    return xr.Dataset(
        {
            "magnitude": (("gather", "receiver", "frequency"), magnitude),
            "angle": (("gather", "receiver"), np.tile(ANGLES, (count, 1))),
            **along,
        },
        {"gather": np.arange(count)},
    )


def test_a_gather_sees_one_place():
    position = np.delete(np.arange(40) * 1.3, 20)
    specular = position[:, None] - OFFSETS / 2
    ratios = as_gathers(specular[..., None]).rename(gather="ping")
    ratios = ratios.assign(position=("ping", position), specular=(("ping", "receiver"), specular))
    gathers = steps.gather(ratios, 1.3, width=1.3)
    assert abs(gathers["magnitude"] - gathers["position"]).max() <= 0.65
    assert gathers["magnitude"].isnull().sum() == 32  # the missing ping's, once for each receiver
    narrow = steps.gather(ratios, 1.3, width=0.52)
    assert abs(narrow["magnitude"] - narrow["position"]).max() <= 0.2601
    # The report's Eq. 3: 1.05 × 32 / (2 × 1.3) + 1 angles lie within half a spacing.
    assert narrow["magnitude"].count("receiver").median() == pytest.approx(13.9, abs=1.5)
    with pytest.raises(ga.InputError, match="may not fall"):
        steps.gather(ratios.assign(position=-ratios["position"]), 1.3)


def test_sigma_is_the_error_of_the_mean():
    noise = np.random.default_rng(0).normal(0, [0.03, 0.06], (1100, 32, 2))
    stacks = steps.stack(as_gathers(0.3 + noise), 11, 11, sigma_factor=[2.5, 1.5], pooling=3)
    actual = stacks["magnitude"].std(["gather", "receiver"]) * [2.5, 1.5]
    np.testing.assert_allclose(stacks["sigma"].mean(["gather", "receiver"]), actual, rtol=0.04)


def test_debiasing_undoes_the_rise_from_noise():
    noise = np.random.default_rng(0).normal(0, 0.05, (2, 220, 32, 1))
    gathers = as_gathers(np.hypot(0.2 + noise[0], noise[1]))
    assert steps.stack(gathers, 11, 11)["magnitude"].mean() > 0.205
    assert steps.stack(gathers, 11, 11, debias=True)["magnitude"].mean() == pytest.approx(
        0.2, abs=0.0015
    )


def test_screening_drops_the_stacks_across_a_step():
    magnitude = np.random.default_rng(0).normal(0.3, 0.02, (60, 32, 2))
    magnitude[30:] += 0.2
    magnitude[10, 4, 1] = 0.9
    kept = steps.screen(steps.stack(as_gathers(magnitude), 5))
    assert {*range(2, 58)} - {*kept["gather"].values} == {28, 29, 30, 31}
    assert np.argwhere(kept["magnitude"].isnull().values).tolist() == [
        [i, 4, 1] for i in range(6, 11)
    ]


@pytest.fixture(scope="module")
def changing_line():
    random = np.random.default_rng(0)
    seabeds = [
        ga.Seabed(
            [
                ga.Layer(thickness=mud, cp=1485.0, density=1420.0, alpha_p=0.06),
                ga.Layer(thickness=silt, cp=1580.0, density=1720.0, alpha_p=0.25),
            ],
            ga.Layer(cp=1680.0, density=1900.0, alpha_p=0.5),
        )
        for mud, silt in random.uniform([0.2, 1.6], [1.2, 3.2], (1000, 2))
    ]
    plan = ga.ReflectionPlan.plane(ga.Water(speed=1512.3, density=1029.0), [1113, 2288], ANGLES, 50)
    return plan.predict(ga.SeabedBatch.from_seabeds(seabeds)).swapaxes(1, 2)


@pytest.mark.parametrize("how", ["subtract", "divide"])
def test_a_sawtooth_falls_tenfold(changing_line, how):
    teeth = (-1.0) ** np.arange(32)[:, None]
    spoilt = changing_line + (0.05 * teeth if how == "subtract" else 0.2 * teeth * changing_line)

    def cleaned(magnitude):
        gathers = as_gathers(magnitude)
        artefact = steps.find_artefact(gathers.mean("gather"))
        return steps.remove_artefact(gathers, artefact, how)["magnitude"].values

    assert np.std(spoilt - changing_line) > 20 * np.std(cleaned(spoilt) - cleaned(changing_line))
    # The price: whatever the polynomial misses of the seabed's own mean goes too.
    assert np.std(cleaned(spoilt) - changing_line) < 0.007
