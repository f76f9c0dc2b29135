"""The AUV survey of the GeoSS report, which the benchmarks share."""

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


def auv_plan(**options):
    return ga.ReflectionPlan(WATER, BANDS, RANGES, HEIGHT, 75.0, 5, 1e-3, **options)


def from_the_prior(random, layers):
    def medium(thickness):
        while True:
            cp, density = random.uniform(*PRIOR["cp"]), random.uniform(*PRIOR["density"])
            rho = density / 1000  # Hamilton's bounds
            low = (1.54 - 0.907 * rho + 0.3695 * rho**1.88) * 1500.4
            if low < cp < (1.60 - 0.907 * rho + 0.3695 * rho**2.01) * 1501.4:
                alpha = np.exp(random.uniform(*np.log(PRIOR["alpha_p"])))
                return ga.Layer(thickness=thickness, cp=cp, density=density, alpha_p=alpha)

    depths = np.sort(random.uniform(0, PRIOR["max_depth"], layers))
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
