"""Every forward model and plan against the global-matrix twin, over seabeds from real geology."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import geoacoustic as ga
import global_matrix as twin
from geoacoustic.forward.field import core_plan

# cp, density, alpha_p, cs, alpha_s and thickness.
GEOLOGY = {
    "mud": ((1440, 1495), (1250, 1550), (0.02, 0.2), (25, 90), (1, 3), (0.3, 15)),
    "gas": ((200, 900), (1300, 1600), (0.5, 5), None, None, (0.2, 3)),
    "silt": ((1520, 1620), (1600, 1850), (0.2, 1), (60, 200), (0.5, 2.5), (0.3, 25)),
    "sand": ((1650, 1900), (1850, 2100), (0.3, 1), (120, 500), (0.5, 2.5), (0.3, 25)),
    "caprock": ((2400, 3200), (2200, 2400), (0.1, 0.3), (1100, 1500), (0.2, 0.5), (0.2, 3)),
    "limestone": ((2800, 3800), (2300, 2600), (0.05, 0.2), (1300, 1800), (0.1, 0.4), (2, 40)),
    "basalt": ((4800, 5800), (2600, 2900), (0.02, 0.1), (2300, 3000), (0.05, 0.2), (2, 40)),
}
ROCKS = ("caprock", "limestone", "basalt")
LAYERS = ("mud", "mud", "gas", "silt", "sand", "sand", "caprock", "caprock", "limestone", "basalt")
HALFSPACES = ("mud", "silt", "sand", "sand", "limestone", "basalt")


@dataclass(frozen=True)
class Case:
    env: ga.Environment
    frequency: float
    source: float
    depths: np.ndarray
    ranges: np.ndarray  # each more than twice the last, so that each is judged by itself
    height: float  # this and the rest are for reflection
    tone: float
    angles: np.ndarray


def draw(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    shear = random.choice(["none", "rock", "some", "all"])
    graded = random.random() < 0.06  # the twin is slow over gradients

    def medium(name, layer):
        cp, density, alpha_p, cs, alpha_s, thickness = (s and between(*s) for s in GEOLOGY[name])
        keys = {"cp": cp, "density": density, "alpha_p": alpha_p}
        chance = {"none": 0, "rock": name in ROCKS, "some": 0.5 + (name in ROCKS), "all": 1}[shear]
        if cs and random.random() < chance:
            keys |= {"cs": cs, "alpha_s": alpha_s}
        if layer and graded and name in ("mud", "silt", "sand"):
            keys["cp_gradient"] = between(0.5, 10)
        return ga.Layer(**keys, **{"thickness": thickness} if layer else {})

    layers = [medium(name, True) for name in random.choice(LAYERS, random.integers(4))]
    seabed = ga.Seabed(layers, medium(random.choice(HALFSPACES), False))
    depth, speed = between(3, 300), random.uniform(1460, 1540)
    frequency = max(between(0.1, 3 if graded else 12) * 1500 / depth, 5)  # 0.25 is cut-off, at best
    frequency = min(frequency, 150 if graded else 2000)
    profile = [[0, speed], [0.4 * depth, speed - 1], [depth, speed - random.uniform(-5, 25)]]
    water = ga.Water(
        speed=profile if graded else speed,
        density=1025,
        depth=depth,
        absorption="thorp" if random.random() < 0.3 else None,
    )
    low = depth - between(0.5, 2)
    source = low if random.random() < 0.4 else random.uniform(0.6, depth - 0.6)
    depths = np.sort([*random.uniform(0.03, 1, 2), 1 if random.random() < 0.6 else 0.5]) * depth
    if graded:  # the twin needs room between the source and a receiver
        depths = np.array([z for z in depths if abs(z - source) > 0.5] or [depth])
    farthest = min(between(2, 300) * depth, 200 * 1500 / frequency)
    ranges = farthest / np.array([between(8, 100), between(2, 4), 1])[random.integers(3) :]
    angles = np.sort(random.uniform(8, 88, 4))
    height = between(2, 60)
    size = max(height / np.tan(np.radians(angles[0])) / 5, sum(layer.thickness for layer in layers))
    tone = min(between(50, 150 if graded else 3000), 15 * 1500 / size)  # for the sake of time
    return Case(
        ga.Environment(water, seabed),
        frequency,
        source,
        depths,
        ranges,
        height,
        tone,
        angles,
    )


def judged(name, tol, compute, expected, doubt, scale=1.0):
    """The name; the error over `tol`, less the twin's `doubt`; and whether the product spoke up."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found = compute()
        except ga.InputError:
            return name, np.nan, True
    error = np.sqrt(np.mean(np.abs(np.atleast_2d(found - expected)) ** 2, axis=0))
    return name, np.max(np.nan_to_num((error - doubt) / (tol * scale), nan=np.inf)), bool(said)


def fields(case):
    env, places = case.env, (case.frequency, case.source, case.depths, case.ranges)
    expected, doubt = twin.field(env, *places)
    scale = np.sqrt(np.mean(np.abs(expected) ** 2, axis=0))
    judge = partial(judged, expected=expected, doubt=3 * doubt, scale=scale)
    batch = ga.SeabedBatch.from_seabeds([env.seabed])

    def planned(tol, **more):
        return ga.FieldPlan(env.water, *places, tol, **more).predict(batch)[0, 0]

    def moving(tol):
        """As in an inversion, which tabulates neither the water nor J0."""
        grid = np.meshgrid(case.depths, case.ranges, indexing="ij")
        bounds = {
            "range": (0, 0.1 * case.ranges[-1]),
            "source_depth": (case.source / 2, case.source),
            "water_depth": (env.water.depth,) * 2,
        }
        settings = (bounds, tol, "fast-field", batch._envelope())
        plan = core_plan(env.water, [case.frequency], *(axis.ravel() for axis in grid), *settings)
        found = plan.predict(batch._media, batch._offsets, np.array([0, 1 - 1e-15]), 1)
        if plan.shortfalls[0][0]:
            warnings.warn("it fell short", stacklevel=1)
        return found.reshape(expected.shape)

    for tol in (1e-5, 1e-3):
        yield judge(f"pressure_field {tol:g}", tol, partial(ga.pressure_field, env, *places, tol))
    for tol in (1e-3, 1e-2):
        yield judge(f"FieldPlan {tol:g}", tol, partial(planned, tol))
    yield judge("FieldPlan 0.003, moving", 3e-3, partial(moving, 3e-3))
    if not batch._envelope().shear:
        # The product speaks up at a tenth, and checks that to a hundredth.
        modal = partial(ga.pressure_field, env, *places, solver="modes")
        yield judge("pressure_field, modes 0.11", 0.11, modal)
        yield judge("FieldPlan, modes 0.11", 0.11, partial(planned, 1e-3, solver="modes"))


def reflections(case):
    env, tone, batch = case.env, case.tone, ga.SeabedBatch.from_seabeds([case.env.seabed])
    k = 2 * np.pi * tone / env.water.bottom_speed * np.cos(np.radians(case.angles))
    expected, doubt = twin.plane(env, tone, k)
    compute = partial(ga.plane_reflection, env, tone, case.angles)
    yield judged("plane_reflection 1e-07", 1e-7, compute, expected, 3 * doubt)

    def planned(make, *geometry, **keys):
        return make(env.water, tone, *geometry, **keys).predict(batch)[0]

    compute = partial(planned, ga.ReflectionPlan.plane, case.angles)
    yield judged("ReflectionPlan.plane 0.001", 1e-3, compute, np.abs(expected), 3 * doubt)
    geometry = case.height / np.tan(np.radians(case.angles)), case.height
    expected, doubt = twin.spherical(env, tone, *geometry)
    for method in ("gauss", "levin"):
        compute = partial(ga.spherical_reflection, env, tone, *geometry, method=method)
        yield judged(f"spherical_reflection 1e-06, {method}", 1e-6, compute, expected, 3 * doubt)
    for tol, precision in ((1e-2, "auto"), (1e-3, "auto"), (1e-3, "double")):
        compute = partial(planned, ga.ReflectionPlan, *geometry, tol=tol, precision=precision)
        name = f"ReflectionPlan {tol:g}, {precision}"
        yield judged(name, tol, compute, np.abs(expected), 3 * doubt)


def modes(case):
    """Each mode must be a root of the twin's determinant, and lossless ones must all be there."""
    env, hertz, media = (
        case.env,
        case.frequency,
        (*case.env.seabed.layers, case.env.seabed.halfspace),
    )
    if any(medium.cs for medium in media) or twin.graded(env):
        return
    *layers, base = (replace(medium, alpha_p=0) for medium in media)
    lossless = ga.Environment(replace(env.water, absorption=None), ga.Seabed(layers, base))
    count = twin.mode_count(lossless, hertz)

    def wavenumbers(env):
        k = ga.normal_modes(env, hertz).wavenumber[0]
        return k[np.isfinite(k)]

    yield judged("normal_modes, their number", 0.5, lambda: len(wavenumbers(lossless)), count, 0)
    if len(k := wavenumbers(env)):
        yield judged("normal_modes 3e-08", 3e-8, lambda: k, twin.roots(env, hertz, k), 0)
    k = wavenumbers(lossless).real
    k = k[k > 1.002 * 2 * np.pi * hertz / base.cp]  # the group speed changes abruptly at cut-off
    if len(k):
        low, high = (
            twin.roots(lossless, hertz * share, k * share).real for share in (1 - 1e-6, 1 + 1e-6)
        )
        speeds, batch = (
            4e-6 * np.pi * hertz / (high - low),
            ga.SeabedBatch.from_seabeds([lossless.seabed]),
        )
        points = np.full(len(k), hertz), 1 + np.arange(len(k))
        for tol in (0.05, 1e-3):
            plan = ga.DispersionPlan(env.water, *points, tol)
            yield judged(f"DispersionPlan {tol:g}", tol, partial(plan.predict, batch), speeds, 1e-4)


def compare(seed):
    """Planning a reflection costs the most, so only every fourth seabed has it."""
    case = draw(seed)
    return [*fields(case), *modes(case), *(() if seed % 4 else reflections(case))]
