"""The result format, the report, and the files of every released format."""

import re
import shutil
import tomllib

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import geoacoustic as ga
from conftest import HERE, geoacoustic
from geoacoustic.results.tree import shortfall


def test_layout(site):
    result = xr.open_datatree(site / "result.nc", engine="h5netcdf")
    posterior = result["posterior"].to_dataset()
    assert posterior["cp"].dims == ("chain", "draw", "depth")
    assert np.isfinite(posterior.to_dataarray()).all()
    np.testing.assert_allclose(posterior["depth"], np.linspace(0.01, 1.99, 100))
    assert {*posterior} <= {*result["summary"]}
    assert result["summary"]["quantile"].values.tolist() == [0.025, 0.5, 0.975]
    assert (result["layers"]["thickness"].count("layer") == posterior["interfaces"]).all()
    assert tomllib.loads(result.attrs["run_file"])["sampler"]["ladders"] == 4


@pytest.mark.parametrize("project", ["site", "line"])
def test_every_variable_has_units(project, request):
    result = ga.open_result(request.getfixturevalue(project) / "result.nc")
    assert all(v.attrs["units"] for group in result.subtree for v in group.variables.values())


def test_stored_layers_reproduce_the_stored_likelihood(site):
    result = ga.open_result(site / "result.nc")
    draw, data = (
        result["layers"].sel(chain=2, draw=7).to_dataset().dropna("layer", how="all"),
        result["observed_data"],
    )
    media = [
        ga.Layer(**{k: v.item() for k, v in draw.sel(layer=i).items() if np.isfinite(v)})
        for i in draw["layer"].values
    ]
    plan = ga.ReflectionPlan.plane(
        ga.Water(speed=1500, density=1025), data["frequency"], data["angle"]
    )
    batch = ga.SeabedBatch.from_seabeds([ga.Seabed(media[:-1], media[-1])])
    stored = result["sample_stats"]["log_likelihood"].values[2, 7]
    assert plan.log_likelihood(batch, data["magnitude"], data["sigma"])[0] == pytest.approx(stored)


def test_nothing_is_overwritten_unasked(site, tmp_path):
    (tmp_path / "out").write_text("precious")
    for arguments in (
        ("invert", site / "run.toml"),
        ("report", site / "result.nc"),
        ("simulate", site / "simulation.toml"),
        ("init",),
    ):
        assert "--force" in geoacoustic(*arguments, "-o", "out", cwd=tmp_path, status=2).stderr
    assert (tmp_path / "out").read_text() == "precious"


def test_foreign_and_newer_files_are_refused(site, tmp_path):
    with pytest.raises(ga.InputError, match="not a geoacoustic result"):
        ga.open_result(site / "data.csv")
    result = ga.open_result(site / "result.nc")
    result.attrs["format_version"] = 99
    ga.save_result(result, tmp_path / "newer.nc")
    with pytest.raises(ga.InputError, match="Upgrade"):
        ga.open_result(tmp_path / "newer.nc")


@pytest.mark.parametrize(
    ("project", "extra"), [("site", ()), ("line", ("--ping", 5, "--smooth", 3))]
)
@pytest.mark.slow
def test_the_report_stands_alone_and_keeps_text_as_text(project, extra, request, tmp_path):
    folder = request.getfixturevalue(project)
    options = ("-o", "r.html", "--title", "<script>", "--cores", folder / "truth.csv", *extra)
    geoacoustic("report", folder / "result.nc", *options, cwd=tmp_path)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * (4 if extra else 5)


def test_figures_show_the_result(site, line):
    result = ga.open_result(site / "result.nc")
    median = ga.plot.profiles(result, figure=Figure()).axes[1].lines[0].get_xdata()
    np.testing.assert_allclose(median, result["summary"]["cp"].sel(quantile=0.5), rtol=1e-6)
    bars = ga.plot.interface_probability(result).axes[0].patches[0].get_data().values
    np.testing.assert_array_equal(bars, result["summary"]["interface_probability"])
    track = ga.open_result(line / "result.nc")
    section = ga.plot.sections(track, figure=Figure()).axes[0]
    assert section.get_ylim() == pytest.approx((53, 50))  # hung from the seafloor
    with pytest.raises(ga.InputError, match=r"sel\(ping=n\)"):
        ga.plot.profiles(track)


@pytest.mark.slow
def test_a_released_joint_result_still_opens(tmp_path):
    with ga.open_result(HERE / "formats/1/joint.nc") as stored:
        ga.write_report(stored, tmp_path / "report.html")
        with pytest.warns(ga.ConvergenceWarning):
            (best,) = ga.environments(stored)
    assert best.seabed.halfspace.cp > 1480
    assert "Bartlett" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "version", sorted((HERE / "formats").iterdir()), ids=lambda path: path.name
)
@pytest.mark.parametrize(("name", "command"), [("site", ga.invert), ("track", ga.track)])
@pytest.mark.slow
def test_released_formats_still_open_and_resume(version, name, command, tmp_path):
    folder = shutil.copytree(version, tmp_path / "copy")
    with ga.open_result(folder / f"{name}.nc") as stored:
        spent = stored.attrs["likelihood_evaluations"]
        assert 1450 <= stored["summary"]["cp"].min() <= stored["layers"]["cp"].max() <= 1800
        ga.write_report(stored, tmp_path / "report.html")
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    resumed = command(folder / f"{name}.toml", output=folder / f"{name}.nc", resume=True)
    assert resumed.attrs["converged"]
    top = resumed["summary"]["cp"].sel(depth=0.4, quantile=0.5, method="nearest")
    assert abs(top - 1480).max() < 60  # the site's chains were saved in a false mode
    assert resumed.attrs["likelihood_evaluations"] > spent


@pytest.mark.parametrize(("name", "unknown"), [("flaws", "angle_shift"), ("loss", "water_speed")])
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::geoacoustic.ConvergenceWarning")
@pytest.mark.slow
def test_released_unknowns_still_open_and_resume(name, unknown, tmp_path):
    folder = shutil.copytree(HERE / "formats/1", tmp_path / "copy")
    with ga.open_result(folder / f"{name}.nc") as stored:
        spent, before = stored.attrs["likelihood_evaluations"], stored["posterior"][unknown].load()
        ga.write_report(stored, tmp_path / "report.html")
    longer = {"seed": 1, "temperatures": 2, "max_evaluations": spent + 20_000}
    resumed = ga.invert(
        folder / f"{name}.toml", sampler=longer, output=folder / f"{name}.nc", resume=True
    )
    assert resumed.attrs["likelihood_evaluations"] > spent
    assert resumed["posterior"][unknown].dims == before.dims
    assert before.std() > 0


def test_a_run_with_too_few_draws_does_not_blame_its_diagnostics():
    with ga.open_result(HERE / "formats/1/loss.nc") as stored:
        assert "too few draws" in shortfall(stored)
