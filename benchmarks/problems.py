"""The AUV survey of the GeoSS report, which the benchmarks share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import geoacoustic as ga

WATER = ga.Water(speed=1512.3, density=1029.0)
BANDS = np.array([988.0, 1113.0, 1288.0, 1913.0, 2263.0, 2513.0])
RANGES = 10.38 + 1.05 * np.arange(32)
HEIGHT = 24.0
PRIOR = {
    "max_depth": 5.0,
    "interfaces": [0, 10],
    "poisson_mean": 4.0,
    "hamilton": True,
    "cp": [1400.0, 2100.0],
    "density": [1200.0, 2200.0],
    "alpha_p": [0.01, 1.0],
}
FIVE_LAYERS = ga.Seabed(
    [
        ga.Layer(thickness=0.25, cp=1475, density=1300, alpha_p=0.04),
        ga.Layer(thickness=0.85, cp=1500, density=1480, alpha_p=0.06),
        ga.Layer(thickness=1.3, cp=1560, density=1680, alpha_p=0.2),
        ga.Layer(thickness=0.9, cp=1590, density=1750, alpha_p=0.2),
        ga.Layer(thickness=0.6, cp=1720, density=1950, alpha_p=0.3),
    ],
    ga.Layer(cp=1650, density=1850, alpha_p=0.3),
)

# A moored receiver and a towed source, at ranges to 750 m.
WIDE_BANDS = np.array([315.0, 400.0, 500.0, 630.0, 800.0, 1000.0, 1250.0, 1600.0])
WIDE_RANGES = 160 / np.tan(np.radians(np.linspace(12, 78, 60)))
WIDE_SEABED = ga.Seabed(
    [
        ga.Layer(thickness=1.3, cp=1482, density=1390, alpha_p=0.03),
        ga.Layer(thickness=2.6, cp=1565, density=1660, alpha_p=0.15),
        ga.Layer(thickness=0.9, cp=1720, density=1950, alpha_p=0.4),
        ga.Layer(thickness=4.1, cp=1610, density=1770, alpha_p=0.2),
    ],
    ga.Layer(cp=1790, density=2040, alpha_p=0.3),
)


def baseline_seconds():
    """For one seabed. It runs in a process of its own, so that BLAS has one thread."""
    return float(subprocess.check_output([sys.executable, Path(__file__).with_name("baseline.py")]))


def auv_plan(height=HEIGHT, **options):
    return ga.ReflectionPlan(WATER, BANDS, RANGES, height, 75.0, 5, 1e-3, **options)


def wide_plan(**options):
    envelope = {"max_depth": 12.0, "max_speed": 2100.0} | options
    return ga.ReflectionPlan(WATER, WIDE_BANDS, WIDE_RANGES, 160.0, WIDE_BANDS / 10, 9, **envelope)


def from_the_prior(random, layers, depth=PRIOR["max_depth"]):
    def medium(thickness):
        while True:
            cp, density = random.uniform(*PRIOR["cp"]), random.uniform(*PRIOR["density"])
            rho = density / 1000  # Hamilton's bounds
            low = (1.54 - 0.907 * rho + 0.3695 * rho**1.88) * 1500.4
            if low < cp < (1.60 - 0.907 * rho + 0.3695 * rho**2.01) * 1501.4:
                alpha = np.exp(random.uniform(*np.log(PRIOR["alpha_p"])))
                return ga.Layer(thickness=thickness, cp=cp, density=density, alpha_p=alpha)

    depths = np.sort(random.uniform(0, depth, layers))
    return ga.Seabed([medium(h) for h in np.diff(depths, prepend=0)], medium(np.inf))


def six_layers(random, grains=False):
    """Sediments that harden with depth, each a little different."""

    def medium(hardness, **thickness):
        hardness += random.uniform(-0.05, 0.05)
        if grains:
            moduli = {"gamma_p": 1e7 * 30**hardness, "material_index": 0.08}
            return ga.Layer.grain_shearing(porosity=0.8 - 0.4 * hardness, **moduli, **thickness)
        cp, density = 1480 + 270 * hardness, 1350 + 650 * hardness
        return ga.Layer(cp=cp, density=density, alpha_p=0.2, **thickness)

    layers = [medium(i / 6, thickness=random.uniform(0.3, 1.2)) for i in range(6)]
    return ga.Seabed(layers, medium(1.0))


def noisy_data(plan, seabed, random):
    clean = plan.predict(ga.SeabedBatch.from_seabeds([seabed]))[0]
    return clean + 0.03 * random.standard_normal(clean.shape)
