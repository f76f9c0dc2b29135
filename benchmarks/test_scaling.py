"""The cost of the reflection likelihood as each size grows, against the AUV's usual case."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import geoacoustic as ga
from problems import BANDS, HEIGHT, RANGES, WATER, six_layers
from test_reflection import fastest


def likelihoods(layers=1, frequencies=1, receivers=1, particles=1):
    """Each argument multiplies a size. Depths, bands and ranges keep their spans."""
    random = np.random.default_rng(0)
    bands = np.add.outer(BANDS, np.linspace(0, 9, frequencies)).ravel()
    ranges = np.linspace(RANGES[0], RANGES[-1], receivers * len(RANGES))
    plan, seabeds = ga.ReflectionPlan(WATER, bands, ranges, HEIGHT, 75.0), []
    for _ in range(64 * particles):
        seabed = six_layers(random)
        thin = [replace(layer, thickness=layer.thickness / layers) for layer in seabed.layers]
        seabeds.append(ga.Seabed(thin * layers, seabed.halfspace))
    batch = ga.SeabedBatch.from_seabeds(seabeds)
    return partial(plan.log_likelihood, batch, plan.predict(batch)[0], 0.03, device="cpu")


@pytest.mark.parametrize("size", ["layers", "frequencies", "receivers", "particles"])
def test_growth(size, figures):
    usual, *larger = fastest(*(likelihoods(**{size: factor}) for factor in (1, 3, 10)))
    figures[f"3 and 10 times the {size}"] = f"{np.round(larger / usual, 1)} times the cost"
