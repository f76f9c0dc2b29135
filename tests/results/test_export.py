"""Results in other tools, and environments from them."""

import csv
import json
import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest

import geoacoustic as ga
import global_matrix
from conftest import geoacoustic

WATER = ga.Water(speed=[[0, 1520], [20, 1500], [60, 1492]], density=1025, depth=60)
LAYERS = [
    ga.Layer(thickness=3, cp=1480, density=1400, alpha_p=0.1),
    ga.Layer(thickness=9, cp=1600, cp_gradient=4, density=1700, alpha_p=0.6),
]
ENV = ga.Environment(WATER, ga.Seabed(LAYERS, ga.Layer(cp=1850, density=2000, alpha_p=0.8)))
PEKERIS = """'Pekeris' ! title
100.0
1
'NVF'
500  0.0  100.0
  0.0  1500.0 /
100.0 /
'A'  0.0
100.0 1800.0 0.0 1.8 0.5 /
"""


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_an_environment_survives_the_round_trip(tmp_path):
    rock = ga.Layer(cp=3000, cs=1300, density=2400, alpha_p=0.2, alpha_s=2.0)
    env = replace(ENV, seabed=ga.Seabed(LAYERS, rock))
    ga.write_env(env, tmp_path / "a.env", 150, title="it's")
    back, frequency = ga.read_env(tmp_path / "a.env")
    assert (back.water, frequency) == (WATER, 150)
    np.testing.assert_allclose(
        *(ga.plane_reflection(e, 150, [5, 30, 70]) for e in (back, env)), atol=1e-8
    )


def test_import_converts_the_toolboxs_units(tmp_path):
    (tmp_path / "p.env").write_text(PEKERIS)
    geoacoustic("import", "p.env", cwd=tmp_path)
    tables = tomllib.loads((tmp_path / "p.toml").read_text("utf-8"))
    base, eta = ga.Environment.from_dict(tables).seabed.halfspace, 0.9 / 54.575
    assert (base.cp, base.density, base.alpha_p) == pytest.approx((1800 * (1 + eta**2), 1800, 0.9))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("NVF", "NRF", "line 4: the top boundary 'R' is not supported"),
        ("NVF", "NVFB", "line 4: the volume attenuation 'B'"),
        ("500  0.0", "500  0.3", "line 5: a rough interface"),
        ("1500.0 /", "15OO /", "line 6: expected a number"),
        ("100.0 /", "120.0 /", "line 7: depths must rise"),
        ("'A'", "'R'", "line 8: the bottom boundary"),
        ("1.8", "1800", "line 9.*density"),
        ("0.5 /", "", "line 9: the file ends"),
    ],
)
def test_a_bad_environment_is_named_by_line(tmp_path, old, new, message):
    (tmp_path / "p.env").write_text(PEKERIS.replace(old, new))
    with pytest.raises(ga.InputError, match=rf"p\.env, {message}"):
        ga.read_env(tmp_path / "p.env")


def kraken(path, folder):
    toolbox = pytest.importorskip("pelagic", reason="KRAKEN comes with the extra 'compare'")
    field = folder / "field.flp"
    middle = ga.read_env(path)[0].water.depth / 2
    field.write_text(f"'field'\n'RA'\n999\n1\n0 /\n1\n1 /\n1\n{middle} /\n1\n{middle} /\n1\n0 /\n")
    (found,) = toolbox.kraken.load(path, flp=field, solver="krakenc").run().frequencies
    return np.conj(found.profiles[0].modes.wavenumbers)


def test_kraken_finds_our_wavenumbers_in_an_export(tmp_path):
    ga.write_env(ENV, tmp_path / "a.env", 150)
    ours = ga.normal_modes(ENV, 150).wavenumber[0]
    np.testing.assert_allclose(kraken(tmp_path / "a.env", tmp_path), ours, atol=2e-6)


def written(folder, options, *media, base="'A' 0\n130 1800 0 2 0.5 /"):
    """A file at 100 Hz, from each medium's rows."""
    lines = ["'title'", "100", str(len(media)), options]
    for rows in media:
        lines += [f"500 0 {rows[-1].split()[0]}", *(f"{row} /" for row in rows)]
    (path := folder / "a.env").write_text(
        "\n".join([*lines, base, "0 1790\n1000\n1\n30 /\n2\n5 90 /\n"])
    )
    return path


SEA = ["0 1520 0 1 0 0", "20 1519", "35 1497", "60 1493", "100 1495"]
SAND = ["100 1520 0 1.6 0.1", "110 1650 0 1.6 0.7", "130 1750 0 1.6 0.9"]
IMPORTS = {
    "Q": ("'CVQ'", SEA, ["100 1520 0 1.6 300", "130 1750 0 1.6 30"]),
    "per metre": ("'CVF'", SEA, ["100 1520 0 1.6 0.3", "130 1750"]),
    "N2": ("'NVW'", SEA, SAND),
    "spline": ("'SVW'", SEA, SAND),
    "PCHIP": ("'PVW'", SEA, SAND),
    "jump in the water": ("'CVW'", SEA, ["100 1490", "130 1488"]),
}


@pytest.mark.parametrize("name", IMPORTS)
def test_imports_give_krakens_wavenumbers_and_attenuations(name, tmp_path):
    base = f"'A' 0\n130 1800 0 2 {50 if name == 'Q' else 0.5} /"
    path = written(tmp_path, *IMPORTS[name], base=base)
    theirs = kraken(path, tmp_path)
    ours = ga.normal_modes(*ga.read_env(path)).wavenumber[0, : len(theirs)]
    assert len(theirs) > 5
    np.testing.assert_allclose(ours, theirs, atol=2e-6)
    np.testing.assert_allclose(ours.imag, theirs.imag, rtol=3e-3)


@pytest.mark.parametrize("law", ["thorp", "francois-garrison"])
def test_absorption_and_pchip_survive_and_agree_with_kraken(law, tmp_path):
    chemistry = {"temperature": 12, "salinity": 33, "ph": 7.9, "absorption_depth": 30}
    keys = {"absorption": law, "interpolation": "pchip"} | (chemistry if law != "thorp" else {})
    env, path = replace(ENV, water=replace(WATER, **keys)), tmp_path / "a.env"
    ga.write_env(env, path, 400)
    back = ga.read_env(path)[0]
    assert back.water == env.water
    assert back.seabed.halfspace.alpha_p == pytest.approx(0.8, rel=1e-9)
    flat = replace(
        env, water=replace(env.water, speed=1470), seabed=ga.Seabed([], env.seabed.halfspace)
    )
    ga.write_env(flat, path, 400, force=True)
    theirs = kraken(path, tmp_path)[:3]
    np.testing.assert_allclose(global_matrix.roots(flat, 400, theirs).imag, theirs.imag, rtol=1e-3)


@pytest.mark.parametrize(
    ("media", "base", "depth", "message"),
    [
        ([["1 1520", "130 1490"]], "'A' 0", 129, "starts at 1 m"),
        ([["0 1520", "130 1490"]], "'A~' 0", 130, "taken as flat"),
        ([["0 1520 0 1.024", "30 1500"], ["30 1500 0 1.027", "130 1490"]], "'A' 0", 130, "density"),
        ([SEA, ["100 2800 1400 2.3 0.1 0.2", "130"]], "'A' 0", 100, "solid lies over a fluid"),
    ],
)
def test_what_is_read_in_another_way_is_warned_of(tmp_path, media, base, depth, message):
    path = written(tmp_path, "'CVW'", *media, base=f"{base}\n130 1800 0 2 0.5 /")
    with pytest.warns(UserWarning, match=message):
        assert ga.read_env(path)[0].water.depth == depth


def test_a_file_of_several_profiles(tmp_path):
    texts = [written(tmp_path, "'CVW'", ["0 1500", f"{z} 1500"]).read_text() for z in (100, 60)]
    (path := tmp_path / "a.env").write_text("\n".join(texts))
    with pytest.warns(UserWarning, match="2 profiles"):
        assert ga.read_env(path)[0].water.depth == 100
    assert ga.read_env(path, profile=2)[0].water.depth == 60
    with pytest.raises(ga.InputError, match="from 1 to 2"):
        ga.read_env(path, profile=3)


def test_each_program_gets_the_phase_speeds_that_it_needs(tmp_path):
    def export(program, env=ENV):
        ga.write_env(env, tmp_path / "a.env", 150, program=program, force=True)
        lines = (tmp_path / "a.env").read_text().splitlines()
        return lines, *map(float, next(line for line in lines if "phase" in line).split()[:2])

    assert export("kraken")[1:] == (0.7 * 1480, 1850)
    assert export("scooter")[1:] == (0.7 * 1480, 1e9)
    lines, low, high = export("bounce")
    assert (lines[2:4], 0 < low < 1492, high) == (["2", "'CAW'"], True, 1e9)
    assert lines[4].split()[:4] == ["0.000000", "1492", "0", "1"]
    assert float(lines[6].split()[3]) == pytest.approx(1400 / 1025)
    crust = ga.Layer(thickness=1, cp=2800, cs=1400, density=2300)
    with pytest.warns(UserWarning, match="solid lies over a fluid"):
        export("scooter", replace(ENV, seabed=ga.Seabed([crust], ENV.seabed.halfspace)))


@pytest.mark.parametrize("name", ["MunkK", "calibK", "calibKgrad", "double", "pekeris"])
def test_the_toolboxs_examples_give_krakens_wavenumbers(name, third_party, tmp_path):
    text, path = (third_party / "kraken-env" / f"{name}.env").read_text(), tmp_path / "a.env"
    path.write_text(re.sub(r".*! RMAX", "1000 ! RMAX", text))  # has KRAKEN refine its mesh
    ours, theirs = ga.normal_modes(*ga.read_env(path)).wavenumber[0], kraken(path, tmp_path)
    count = min(len(ours), len(theirs))
    assert count > 5
    np.testing.assert_allclose(ours[:count], theirs[:count], atol=2e-6)


@pytest.mark.parametrize("name", ["elsed", "flused"])
def test_krakens_elastic_modes_resonate_over_our_seabed(name, third_party, tmp_path):
    path = third_party / "kraken-env" / f"{name}.env"
    (env, frequency), theirs = ga.read_env(path), kraken(path, tmp_path).real
    k = 2 * np.pi * frequency / env.water.speed
    grazing = np.arccos(theirs[theirs < k] / k)
    bottom = ga.plane_reflection(env, frequency, np.degrees(grazing))[0]
    assert len(grazing) > 30
    np.testing.assert_allclose(
        bottom * np.exp(2j * k * np.sin(grazing) * env.water.depth), -1, atol=1e-3
    )


def test_seabeds_are_exported_and_predict_the_data(site, tmp_path):
    arguments = ("export", site / "result.nc", "--frequency", 500, "-o")
    assert "--water-depth" in geoacoustic(*arguments, "a.env", cwd=tmp_path, status=2).stderr
    for which in ("best", "median", "3"):
        geoacoustic(
            *arguments, f"{which}.env", "--seabed", which, "--water-depth", 50, cwd=tmp_path
        )
    data = ga.open_result(site / "result.nc")["observed_data"]
    files = sorted(tmp_path.glob("*.env"))
    assert [path.stem for path in files] == ["3-1", "3-2", "3-3", "best", "median"]
    for path in files:
        found = ga.plane_reflection(ga.read_env(path)[0], data["frequency"], data["angle"])
        assert np.std(np.abs(found) - data["magnitude"].values) < 0.03


def test_predicted_bands_hold_the_true_losses(site, tmp_path):
    truth = tomllib.loads((site / "simulation.toml").read_text())
    truth["water"]["depth"] = 50
    env = ga.Environment.from_dict({key: truth[key] for key in ("water", "layers", "halfspace")})
    options = ("--source-depth", 20, "--receiver-depth", 35, "--max-range", 600, "--points", 30)
    options += ("--frequency", 300, "--water-depth", 50, "--draws", 100)
    geoacoustic("predict", site / "result.nc", *options, cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "predict.csv", delimiter=",", names=True)
    bottom, field = table[np.isfinite(table["angle"])], table[np.isfinite(table["range"])]
    for name, part, amplitude in (
        ("bottom_loss", bottom, ga.plane_reflection(env, 300, bottom["angle"])),
        ("transmission_loss", field, ga.pressure_field(env, 300, 20, [35], field["range"])),
    ):
        loss = -20 * np.log10(np.abs(amplitude[0]))
        assert np.mean((part[f"{name}_lower"] < loss) & (loss < part[f"{name}_upper"])) > 0.8
        assert np.median(part[f"{name}_upper"] - part[f"{name}_lower"]) < 3
    assert (tmp_path / "predict.png").stat().st_size > 10_000


def test_profiles_and_sections(site, line, tmp_path):
    geoacoustic("export", site / "result.nc", "-o", "p.csv", "--title", "=1+1", cwd=tmp_path)
    profile, summary = rows(tmp_path / "p.csv"), ga.open_result(site / "result.nc")["summary"]
    np.testing.assert_allclose([float(r["cp_upper"]) for r in profile], summary["cp"][2], rtol=1e-6)
    assert profile[0]["title"] == "'=1+1"
    (tmp_path / "n.csv").write_text("position;lon;lat\n0;179,9995;10\n50;-179,9995;10,001\n")
    for name in ("s.csv", "s.geojson"):
        geoacoustic("export", line / "result.nc", "-o", name, "--navigation", "n.csv", cwd=tmp_path)
    points = json.loads((tmp_path / "s.geojson").read_text("utf-8"))["features"]
    assert points[-1]["geometry"]["coordinates"] == pytest.approx([-179.9998, 10.0007], abs=1e-7)
    section = [float(row["cp"]) for row in rows(tmp_path / "s.csv")]
    np.testing.assert_allclose(
        np.ravel([p["properties"]["cp"] for p in points]), section, rtol=1e-6
    )


def test_a_result_opens_in_arviz(site):
    arviz = pytest.importorskip("arviz")
    result = ga.open_result(site / "result.nc")
    opened = arviz.from_netcdf(site / "result.nc")
    sizes = arviz.ess(opened, var_names=["cp"])["cp"]
    assert sizes.min() >= 0.9 * result.attrs["min_ess"]
