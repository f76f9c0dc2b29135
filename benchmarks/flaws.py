"""Reflection inversions of data with the flaws of sea data.

python benchmarks/flaws.py calibration DRAWS [INTERFACES]
    Every flaw is drawn from its prior, and has its key. There are at most that many interfaces.
python benchmarks/flaws.py robustness DRAWS [FLAW...]
    One flaw at a time, with and without its key.
python benchmarks/flaws.py line PINGS [SWEEPS]
    The filter, on the AUV's geometry.
python benchmarks/flaws.py sites RUN.toml [SITE...]
    The sites beside that run's file, against truth.json.
python benchmarks/flaws.py redrawn RUN.toml DRAWS
    The same seabeds and flaws under new noise, since one draw of it says little about coverage.
"""

import json
import sys
import time
import tomllib
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import stats

import geoacoustic as ga
import problems

WATER, HEIGHT = problems.WATER, 16.0
BANDS, ANGLES = np.array([500.0, 900.0, 1400.0]), np.linspace(22, 76, 28)
BOUNDS = {"cp": [1450.0, 1800.0], "density": [1250.0, 2100.0]}
PRIOR = BOUNDS | {"max_depth": 1.5, "alpha_p": 0.2}
KEYS = {
    "angle_shift": [-2.0, 2.0],
    "gain": [-1.5, 1.5],
    "band_gain": [-0.75, 0.75],
    "autoregressive": [0.0, 0.95],
    "heavy_tails": True,
}
SIGMA = 0.02
BUDGET = 2e6  # bounds the few slow runs. Those that do not converge are kept


def from_the_prior(random, most):
    """A transition layer's rises are exponential, with means of 40 m/s and 300 kg/m³."""
    while True:
        depths = np.sort(random.uniform(0, PRIOR["max_depth"], random.integers(1, most + 1)))
        media = [
            ga.Layer(thickness=h, alpha_p=0.2, **{k: random.uniform(*v) for k, v in BOUNDS.items()})
            for h in (*np.diff(depths, prepend=0), np.inf)
        ]
        foot, (faster, heavier) = media[0], random.exponential([40, 300])
        if foot.cp - faster > BOUNDS["cp"][0] and foot.density - heavier > BOUNDS["density"][0]:
            media[0] = smooth(foot, faster, heavier, random.uniform(-1, 5))
            return ga.Seabed(media[:-1], media[-1])


def smooth(foot, faster, heavier, shape):
    return replace(
        foot,
        cp=foot.cp - faster,
        density=foot.density - heavier,
        cp_gradient=faster / foot.thickness,
        density_gradient=heavier / foot.thickness,
        density_shape=shape,
    )


def magnitudes(seabed, shift=0.0):
    ranges = HEIGHT / np.tan(np.radians(ANGLES + shift))
    return np.abs(
        ga.spherical_reflection(ga.Environment(WATER, seabed), BANDS, ranges, HEIGHT, 1e-5)
    )


def measured(clean, random, gain=0.0, band_gain=0.0, autoregressive=0.0, heavy_tails=None, **_):
    shape, lag = clean.shape, np.broadcast_to(autoregressive, len(clean))
    noise = random.standard_t(heavy_tails, shape) if heavy_tails else random.standard_normal(shape)
    for i in range(1, shape[1]):
        noise[:, i] = lag * noise[:, i - 1] + np.sqrt(1 - lag**2) * noise[:, i]
    return clean * 10 ** ((gain + np.reshape(band_gain, (-1, 1))) / 20) + SIGMA * noise


def invert(magnitude, keys, transition, seed, most=2):
    data = {"kind": "reflection", "frequencies": BANDS, "angles": ANGLES, "height": HEIGHT}
    return ga.invert(
        data=data | {"magnitude": magnitude, "sigma": "unknown"} | keys,
        water=WATER,
        prior=PRIOR | {"transition_layer": transition, "interfaces": [1, most]},
        sampler={"seed": seed, "max_evaluations": BUDGET},
        threads=1,
        progress=False,
    )


def coverage(summary, seabed):
    """Of the speed and the density, over all depths."""
    shares = []
    for name in BOUNDS:
        (lower, _, upper), true = (
            summary[name].values,
            seabed.profile(name, summary["depth"].values),
        )
        shares.append(np.mean((lower <= true) & (true <= upper)))
    return shares


def width(summary):
    return np.ptp(summary["cp"].values, axis=0)


def drawn_flaws(random, bands):
    return {
        "angle_shift": random.uniform(*KEYS["angle_shift"]),
        "gain": random.uniform(*KEYS["gain"]),
        "band_gain": random.uniform(*KEYS["band_gain"], bands),
        "autoregressive": random.uniform(*KEYS["autoregressive"], bands)
        * random.integers(2, size=bands),
        "heavy_tails": 2 * 30 ** random.random(),
    }


def calibration(draws, most=2):
    ranks, converged, most = {}, 0, int(most)
    for seed in range(int(draws)):
        random = np.random.default_rng(seed)
        seabed, truth = from_the_prior(random, most), drawn_flaws(random, len(BANDS))
        data = measured(magnitudes(seabed, truth["angle_shift"]), random, **truth)
        result = invert(data, KEYS, True, seed, most)
        posterior = result["posterior"].to_dataset().isel(depth=slice(5, None, 10))
        truth |= {name: seabed.profile(name, posterior["depth"].values) for name in BOUNDS}
        for name, value in (truth | {"sigma": SIGMA}).items():
            # White errors have a coefficient of exactly zero, so ties are broken at random.
            below, at_most = (
                (posterior[name].values < value).mean((0, 1)),
                (posterior[name].values <= value).mean((0, 1)),
            )
            ranks.setdefault(name, []).append(np.atleast_1d(random.uniform(below, at_most)))
        converged += result.attrs["converged"]
        print(seed, result.attrs["converged"], result.attrs["likelihood_evaluations"], flush=True)
    print(f"{draws} draws, of which {converged} converged. The 95% and 50% intervals hold:")
    pooled = {"the seabed": [*BOUNDS], "the unknowns": [*KEYS, "sigma"]}
    for title, names in (pooled | {name: [name] for name in ranks}).items():
        own = np.hstack([ranks[name] for name in names])
        held = [np.mean(np.abs(own - 0.5) < level / 2, axis=1) for level in (0.95, 0.5)]
        print(f"  {title}:", *(f"{h.mean():.1%} ± {100 * stats.sem(h):.1f}" for h in held))


def site_with(flaw, random):
    """A seabed of mud over harder layers, and data that have the flaw."""
    mud = ga.Layer(
        thickness=random.uniform(0.5, 0.9),
        cp=random.uniform(1490, 1520),
        density=random.uniform(1550, 1650),
        alpha_p=0.2,
    )
    base = ga.Layer(cp=random.uniform(1600, 1780), density=random.uniform(1800, 2050), alpha_p=0.2)
    sign = random.choice([-1, 1])
    if flaw == "transition_layer":
        mud = smooth(mud, 20, 280, 1.5)
    seabed = heard = ga.Seabed([mud], replace(base, cs=250, alpha_s=1) if flaw == "shear" else base)
    if flaw == "deeper layers":
        deeper = [replace(base, thickness=random.uniform(1.3, 2.0))]
        heard = ga.Seabed(
            [mud, *deeper], replace(base, cp=base.cp + 100, density=base.density + 100)
        )
    clean = magnitudes(heard, 1.5 * sign * (flaw == "angle_shift"))
    if flaw == "roughness":
        spectrum = {"strength": 1e-4, "exponent": 3.25, "cutoff": 1.0}
        ranges, env = HEIGHT / np.tan(np.radians(ANGLES)), ga.Environment(WATER, seabed)
        clean = np.abs(
            ga.rough_reflection(env, BANDS, ranges, HEIGHT, spectrum, int(random.integers(2**31)))
        )
    sizes = {"gain": 1.0 * sign, "band_gain": random.uniform(-0.75, 0.75, len(BANDS))}
    sizes |= {"autoregressive": 0.8, "heavy_tails": 2.5}
    return seabed, measured(clean, random, **{k: v for k, v in sizes.items() if k == flaw})


def robustness(draws, *flaws):
    print("flaw, keys: coverage of speed and density; the speed's width; cautions; converged")
    for flaw in flaws or ("none", *KEYS, "transition_layer", "roughness", "shear", "deeper layers"):
        own = flaw in (*KEYS, "transition_layer")
        keys = {key: value for key, value in KEYS.items() if key == flaw or not own}
        for title, settings in (
            ("no key", ({}, False)),
            ("its key" if own else "all keys", (keys, not own or not keys)),
        ):
            rows = []
            # False alarms are rare, so they take more draws to count.
            for seed in range(int(draws) * (6 if (flaw, title) == ("none", "no key") else 1)):
                seabed, data = site_with(flaw, np.random.default_rng(seed))
                result = invert(data, *settings, seed)
                summary, attrs = result["summary"], result.attrs
                rows.append(
                    [
                        *coverage(summary, seabed),
                        np.median(width(summary)),
                        "cautions" in attrs,
                        attrs["converged"],
                    ]
                )
            cp, density, wide, cautions, converged = np.mean(rows, axis=0)
            print(
                f"{flaw}, {title}: {cp:.0%} {density:.0%}; {wide:.0f} m/s; "
                f"{cautions:.0%}; {converged:.0%} of {len(rows)}",
                flush=True,
            )


def line(pings, sweeps=None):
    """Mud that thins over a silt that thickens. The array's tilt wanders, and the gains stay."""
    random, count = np.random.default_rng(0), int(pings)
    flaws = {"gain": 0.8, "band_gain": random.uniform(-0.6, 0.6, 6), "autoregressive": 0.65}
    angles, seabeds, data = np.degrees(np.arctan2(problems.HEIGHT, problems.RANGES)), [], []
    for along in np.linspace(0, 1, count):
        mud = ga.Layer(thickness=1.4 - 0.5 * along, cp=1498, density=1500, alpha_p=0.04)
        silt = ga.Layer(thickness=0.8 + 0.9 * along, cp=1580, density=1730, alpha_p=0.3)
        sand = ga.Layer(cp=1720 + 40 * along, density=1950, alpha_p=0.3)
        seabeds.append(ga.Seabed([smooth(mud, 18, 200, 1.5), silt], sand))
        ranges = problems.HEIGHT / np.tan(np.radians(angles + 1.3 * np.cos(4 * along)))
        plan = ga.ReflectionPlan(WATER, problems.BANDS, ranges, problems.HEIGHT, 75.0, tol=1e-4)
        data.append(
            measured(plan.predict(ga.SeabedBatch.from_seabeds(seabeds[-1:]))[0], random, **flaws)
        )
    table = {
        "kind": "reflection",
        "frequencies": problems.BANDS,
        "angles": angles,
        "magnitude": data,
    }
    table |= {
        "height": problems.HEIGHT,
        "bandwidth": 75.0,
        "sigma": "unknown",
        **KEYS,
        "heavy_tails": False,
    }
    start = time.process_time()
    prior, settings = (
        problems.PRIOR | {"transition_layer": True},
        {"sweeps": int(sweeps)} if sweeps else {},
    )
    result = ga.track(data=table, water=WATER, prior=prior, track=settings)
    summaries = [result.isel(ping=i)["summary"] for i in range(count)]
    cp, density = np.mean(list(map(coverage, summaries, seabeds)), axis=0)
    evaluations = result["sample_stats"]["evaluations"].values
    print(f"coverage {cp:.1%} of speeds and {density:.1%} of densities")
    print(f"median width {np.median(list(map(width, summaries))):.0f} m/s")
    print(f"{(time.process_time() - start) / count:.1f} s of CPU a ping, with the first")
    print(f"evaluations: {evaluations[0]:.2g} at the first ping, then {evaluations[1:].mean():.2g}")
    print(f"{result.attrs['flagged_pings']} flagged.", result.attrs.get("cautions", ""))


def known_sites(run):
    """Each site's number, its file, and its truth."""
    folder = (Path(run).parent / tomllib.loads(Path(run).read_text())["data"][0]["file"]).parent
    for number, truth in enumerate(json.loads((folder / "truth.json").read_text()), 1):
        yield number, folder / f"site{number}.csv", truth


def sites(run, *chosen):
    invert_sites(run, (site for site in known_sites(run) if not chosen or str(site[0]) in chosen))


def redrawn(run, draws):
    table = tomllib.loads(Path(run).read_text())["data"][0]
    del table["file"]
    table |= {"frequencies": problems.BANDS, "ranges": problems.RANGES}
    angles, cases = np.arctan2(problems.HEIGHT, problems.RANGES), []
    for number, _, truth in known_sites(run):
        ranges = problems.HEIGHT / np.tan(angles + np.radians(truth["angle_shift"]))
        plan = ga.ReflectionPlan(WATER, problems.BANDS, ranges, problems.HEIGHT, 75.0, tol=1e-4)
        seabed = ga.Environment.from_dict(truth["environment"]).seabed
        clean = plan.predict(ga.SeabedBatch.from_seabeds([seabed]))[0]
        for draw in range(int(draws)):
            magnitude = measured(clean, np.random.default_rng([number, draw]), **truth)
            cases.append((number, table | {"magnitude": magnitude}, truth))
    invert_sites(run, cases, sampler={"seed": 1, "max_evaluations": 2 * BUDGET})


def invert_sites(run, cases, **tables):
    shares, widths, seconds = [], [], []
    for number, data, truth in cases:
        start = time.process_time()
        result = ga.invert(run, data=data, threads=1, progress=False, **tables)
        seconds.append(time.process_time() - start)
        shares.append(
            coverage(result["summary"], ga.Environment.from_dict(truth["environment"]).seabed)
        )
        widths.append(width(result["summary"]))
        attrs = result.attrs
        print(
            f"site {number}: converged {attrs['converged']}, {attrs['likelihood_evaluations']:.2g} "
            f"evaluations, {seconds[-1]:.0f} s, coverage {np.round(shares[-1], 2)}, "
            f"width {np.median(widths[-1]):.0f}",
            attrs.get("cautions", ""),
            flush=True,
        )
    print(
        f"pooled {np.mean(shares, axis=0)}, width {np.median(widths):.0f}, "
        f"{np.median(seconds):.0f} s"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jobs = {job.__name__: job for job in (calibration, robustness, line, sites, redrawn)}
    jobs[sys.argv[1]](*sys.argv[2:])
