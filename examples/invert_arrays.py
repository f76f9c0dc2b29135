"""Simulates reflection data as arrays, inverts them, and prints the sound-speed profile."""

import numpy as np

import geoacoustic as ga

water = ga.Water(speed=1500.0, density=1025.0)
seabed = ga.Seabed(
    layers=[ga.Layer(thickness=0.8, cp=1490.0, density=1450.0, alpha_p=0.1)],
    halfspace=ga.Layer(cp=1680.0, density=1900.0, alpha_p=0.4),
)
geometry = {"frequencies": [500.0, 900.0, 1400.0], "ranges": np.linspace(5, 45, 24), "height": 18.0}

clean = ga.ReflectionPlan(water, **geometry).predict(ga.SeabedBatch.from_seabeds([seabed]))[0]
magnitude = clean + 0.02 * np.random.default_rng(1).standard_normal(clean.shape)

result = ga.invert(
    data={"kind": "reflection", **geometry, "magnitude": magnitude, "sigma": 0.02},
    water=water,
    prior={
        "max_depth": 2.0,
        "interfaces": [0, 4],
        "hamilton": True,
        "cp": [1450.0, 1850.0],
        "density": [1200.0, 2200.0],
        "alpha_p": [0.01, 1.0],
    },
)
print(result["summary"]["cp"].isel(depth=slice(5, None, 15)).to_pandas().T.round())
