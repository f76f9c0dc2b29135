"""Adiabatic modes, uncertain water and bent arrays, against sums that share none of their code."""

from dataclasses import replace

import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic.forward.field import core_plan

SPEED = [[0, 1512], [20, 1511], [35, 1498], [70, 1495], [120, 1496]]
LEVEL = ga.Water(speed=SPEED, density=1025, depth=80)
SAND = ga.Seabed(
    [ga.Layer(thickness=6, cp=1580, density=1650, alpha_p=0.2, cp_gradient=4)],
    ga.Layer(cp=1750, density=1950, alpha_p=0.4),
)
MUD = ga.Seabed([ga.Layer(thickness=4, cp=1470, density=1450, alpha_p=0.05)], SAND.halfspace)
DEPTHS, RANGES = np.array([12.0, 33.0, 54.0]), np.linspace(1500, 9000, 26)
VALLEY = [[0, 80], [2500, 86], [7000, 72], [9000, 74]]


def sloping(bathymetry, seabed=SAND):
    return ga.Environment(replace(LEVEL, depth=None, bathymetry=bathymetry), seabed)


def miss(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def local_modes(env, frequencies, along, **options):
    floors = np.interp(along, *np.transpose(env.water.bathymetry))
    waters = (replace(env.water, depth=floor, bathymetry=None) for floor in floors)
    return [ga.normal_modes(ga.Environment(w, env.seabed), frequencies, **options) for w in waters]


def adiabatic(env, frequency, source, depths, ranges):
    """With the modes found afresh every 50 m."""
    along = np.arange(0, ranges.max() + 1, 50.0)
    modes = local_modes(env, frequency, along, max_modes=40, depths=np.r_[0.01, source, depths])
    k = np.array([each.wavenumber[0] for each in modes])
    shapes = np.array([each.shapes[0] for each in modes])
    shapes *= np.sign(shapes[..., :1].real)
    phases = np.cumsum(np.r_[0 * k[:1], (k[1:] + k[:-1]) * 25], axis=0)  # NaN once cut off
    at = np.searchsorted(along, ranges - 1)
    with np.errstate(invalid="ignore"):
        waves = np.sqrt(2j * np.pi / phases[at]) * np.exp(1j * phases[at]) * shapes[0, :, 1]
    return np.nansum(waves[..., None] * shapes[at, :, 2:], axis=1).T


@pytest.mark.parametrize(("seabed", "frequency"), [(SAND, 60), (SAND, 250), (MUD, 250)])
def test_adiabatic_modes_follow_a_valley(seabed, frequency):
    env = sloping(VALLEY, seabed)
    expected = adiabatic(env, frequency, 25, DEPTHS, RANGES)
    found = ga.pressure_field(env, frequency, 25, DEPTHS, RANGES)
    assert miss(found, expected) < 0.03  # a mode fades out about its cut-off, and here drops out
    assert miss(found[:, -9:], expected[:, -9:]) < 1e-3
    quick = ga.FieldPlan(env.water, frequency, 25, DEPTHS, RANGES, 0.02, max_speed=1800)
    assert (
        miss(quick.predict(ga.SeabedBatch.from_seabeds([seabed]))[0, 0, :, -9:], expected[:, -9:])
        < 0.02
    )


def test_a_mode_that_is_cut_off_on_a_shoal_does_not_come_back():
    env = sloping([[0, 80], [4000, 25], [8000, 80]])
    ranges = np.linspace(6000, 9000, 11)
    found = ga.pressure_field(env, 60, 25, [20.0], ranges)
    assert miss(found, adiabatic(env, 60, 25, [20.0], ranges)) < 0.01
    assert np.all(np.diff(np.abs(found[0, -4:])) < 0)  # one mode is left, so nothing interferes
    dry = sloping([[0, 80], [4000, 2], [8000, 80]])
    assert not ga.pressure_field(dry, 60, 25, [20.0], ranges).any()


def test_a_receiver_may_lie_on_a_sloping_seafloor():
    env = sloping([[0, 90], [6000, 70]])
    found = ga.pressure_field(env, 150, 25, [75.0], [4500.0])
    assert miss(found, adiabatic(env, 150, 25, [75.0], np.array([4500.0]))) < 5e-3
    with pytest.raises(ga.InputError, match="75 m deep at 4600 m lies under the seafloor"):
        ga.pressure_field(env, 150, 25, [75.0], [4600.0])


def test_a_level_bathymetry_gives_the_level_field():
    batch = ga.SeabedBatch.from_seabeds([SAND, MUD])

    def field(water):
        return ga.FieldPlan(water, [90, 400], 25, DEPTHS, RANGES, 1e-5, solver="modes").predict(
            batch
        )

    expected = field(LEVEL)
    assert np.array_equal(field(sloping([[0, 80], [9000, 80], [9500, 60]]).water), expected)
    assert miss(field(sloping([[0, 80], [9000, 80.000001]]).water), expected) < 1e-4


def test_adiabatic_modes_agree_with_kraken(tmp_path):
    toolbox = pytest.importorskip("pelagic", reason="KRAKENC comes with the extra 'compare'")
    env, along, texts = sloping([[0, 80], [9000, 68]]), np.linspace(0, 9000, 61), []
    for floor in np.interp(along, *np.transpose(env.water.bathymetry)):
        level = ga.Environment(replace(LEVEL, depth=floor), SAND)
        ga.write_env(level, tmp_path / "one.env", 200, force=True)
        lines = (tmp_path / "one.env").read_text().splitlines()
        texts += [*lines[:-4], "1", "25 /", "3", "12 33 54 /"]
    (tmp_path / "a.env").write_text("\n".join(texts) + "\n")
    (tmp_path / "a.flp").write_text(
        "'field'\n'RA'\n999\n61\n0 9 /\n26\n1.5 9 /\n1\n25 /\n3\n12 33 54 /\n3\n0 0 0 /\n"
    )
    job = toolbox.kraken.load(tmp_path / "a.env", flp=tmp_path / "a.flp", solver="krakenc")
    theirs = np.abs(job.run().frequencies[0].field.pressure).reshape(3, 26)
    theirs /= 1.025  # KRAKEN leaves out the density at the source
    ours = np.abs(ga.pressure_field(env, 200, 25, DEPTHS, RANGES))
    decibels = np.abs(20 * np.log10(ours / theirs))
    print(f"{decibels.max():.3f} dB at most, {np.sqrt(np.mean(decibels**2)):.3f} rms")
    assert decibels.max() < 0.2


def test_travel_times_add_up_along_a_slope():
    env, hertz, along = sloping(VALLEY), np.array([40.0, 80.0, 160.0]), np.arange(50, 8000, 100.0)
    speeds = [each.group_speed for each in local_modes(env, hertz, along, max_modes=3)]
    expected = 1 / np.mean(1 / np.array(speeds), axis=0)
    plan = ga.DispersionPlan(env.water, hertz.repeat(3), [1, 2, 3] * 3, range=8000)
    found = plan.predict(ga.SeabedBatch.from_seabeds([SAND])).reshape(3, 3)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found, expected, atol=0.05)
    with pytest.raises(ga.InputError, match="Give 'range'"):
        ga.DispersionPlan(env.water, hertz, [1, 1, 1])


def test_a_steep_slope_warns_and_a_bad_one_is_refused():
    with pytest.warns(UserWarning, match="slope of 1.7° near .* too steep .* above"):
        ga.pressure_field(sloping([[0, 80], [3000, 80], [4000, 110]]), 400, 25, DEPTHS, RANGES)
    with pytest.raises(ga.InputError, match="needs a level seabed"):
        ga.pressure_field(sloping(VALLEY), 100, 25, DEPTHS, RANGES, solver="fast-field")
    for rows, message in (([[0, 80], [9, 70]], "in km"), ([[80, 10], [70, 900]], "must increase")):
        with pytest.raises(ga.InputError, match=message):
            sloping(rows)
    with pytest.raises(ga.InputError, match="replaces depth"):
        replace(LEVEL, depth=70, bathymetry=VALLEY)


def planned(water, depths, ranges, bounds, solver, tol, shares=(), functions=None):
    batch = ga.SeabedBatch.from_seabeds([MUD])
    bounds = {"source_depth": (25, 25), "water_depth": (80, 80)} | bounds
    places = np.array([70.0, 420.0]), depths, ranges
    plan = core_plan(water, *places, bounds, tol, solver, batch._envelope(), functions)
    return plan.predict(batch._media, batch._offsets, np.array(shares, float), 1)[0]


@pytest.mark.parametrize(
    ("solver", "tol"), [("modes", 3e-3), ("modes", 1e-5), ("fast-field", 3e-3)]
)
def test_uncertain_water_gives_the_field_of_its_profile(solver, tol):
    functions = np.array([[2, 2, 1, 0.5, 0], [-3, 1, 2, -1, 1.0]])
    shares, depths, ranges = np.array([0.1, 0.85]), np.linspace(3, 80, 12), np.full(12, 2000.0)
    rows = np.array(SPEED, float)
    rows[:, 1] += 4 * (2 * shares - 1) @ functions
    expected = planned(replace(LEVEL, speed=rows), depths, ranges, {}, solver, 1e-6)
    assert miss(planned(LEVEL, depths, ranges, {}, solver, tol, shares, functions), expected) < tol


def test_a_bow_moves_the_middle_of_an_array_away_from_the_source():
    depths, ranges = np.array([70.0, 10, 25, 40, 61]), np.full(5, 1500.0)
    found = planned(LEVEL, depths, ranges, {"bow": (-4, 4)}, "modes", 1e-5, [0.75])
    bent = ranges + 2 * (1 - ((depths - 40) / 30) ** 2)
    assert miss(found, planned(LEVEL, depths, bent, {}, "modes", 1e-5)) < 1e-5


@pytest.mark.parametrize("solver", ["modes", "fast-field"])
def test_a_towed_array_tilts_sags_and_turns(solver):
    along, (tilt, bearing) = np.linspace(0, 200, 9), np.radians([2, 50])
    bounds = {"range": (900, 900), "tilt": (2, 2), "bow": (1.5, 1.5), "bearing": (0, 100)}
    found = planned(LEVEL, np.full(9, 40.0), along, bounds, solver, 1e-5, [0.5])
    turned = (along + 1.5j * (1 - (along / 100 - 1) ** 2)) * np.exp(1j * tilt)
    ranges = np.abs(900 + turned.real * np.exp(1j * bearing))
    assert miss(found, planned(LEVEL, 40 + turned.imag, ranges, {}, solver, 1e-5)) < 1e-4
