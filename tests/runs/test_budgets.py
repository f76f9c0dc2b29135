"""Runs keep to their budgets, stop when told, and can be continued."""

import os
import shutil
import signal
import time

import numpy as np
import pytest
import xarray as xr

import geoacoustic as ga
from conftest import RUN, geoacoustic
from data.test_field_inversion import PRIOR, SAND, WATER, array, recorded
from geoacoustic import _core
from results.test_verdicts import HALFSPACE, sand
from twins import WATER as ISOSPEED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("method", ["reversible-jump", "anneal"])
@pytest.mark.parametrize("budget", [1000, 7000, 40_000])
def test_field_data_keep_to_the_budget(budget, method):
    data = array(recorded(ga.Seabed([], SAND), 2000).conj(), solver="modes")
    sampler = {"max_evaluations": budget, "method": method}
    result = ga.invert(
        data=data, water=WATER, prior=PRIOR | {"interfaces": [0, 2]}, sampler=sampler
    )
    assert 0.6 * budget < result.attrs["likelihood_evaluations"] <= budget


@pytest.mark.parametrize("budget", [1000, 30_000])
def test_each_ping_of_a_filter_keeps_to_the_budget_and_says_so(budget):
    tables = {"data": sand(pings=(3,)), "prior": HALFSPACE, "sampler": {"max_evaluations": budget}}
    stats = ga.track(water=ISOSPEED, **tables)["sample_stats"]
    assert stats["evaluations"].max() <= budget
    assert stats["flagged"][1:].all()


def test_a_run_says_how_long_its_budget_would_take(site, tmp_path):
    done = geoacoustic(
        "invert", site / "run.toml", "--max-evaluations", 3e4, cwd=tmp_path, status=3
    )
    assert done.stderr.count("budget of 30,000 evaluations would take about") == 1


@pytest.mark.parametrize(("calls_before", "threads"), [(40, 1), (200, 2)])
def test_a_slow_model_is_left_within_a_few_evaluations(calls_before, threads, tmp_path):
    """The step is left midway, and yet the run resumes to the unbroken one's result."""
    calls, delay = [], [0.01]

    def model(seabeds):
        calls.append(len(seabeds))
        if len(calls) == calls_before and delay[0]:
            os.kill(os.getpid(), signal.SIGINT)
        time.sleep(delay[0])
        return seabeds.layers("cp")[:, :1]

    tables = {"data": {"kind": "custom", "model": model, "observed": [1700.0], "sigma": 10.0}}
    tables |= {"prior": HALFSPACE, "sampler": {"max_evaluations": 3000}}
    options = {"output": tmp_path / "r.nc", "threads": threads, "progress": False}
    assert ga.invert(tables, **options).attrs["interrupted"]
    assert len(calls) < calls_before + 20
    delay[0] = 0
    xr.testing.assert_identical(ga.invert(tables, resume=True, **options), ga.invert(tables))


def test_planning_can_be_interrupted():
    def plan():
        return ga.ReflectionPlan(ISOSPEED, [1000], np.linspace(50, 700, 20), 160)

    with pytest.raises(_core.Interrupted):
        _core.interruptibly(lambda: True, plan)


@pytest.mark.parametrize(
    ("old", "added"),
    [("[sampler]", "cp_gradient = [0.0, 5.0]\n"), ("[water]", "sigma = 0.05\n")],
)
def test_resuming_refuses_an_added_key(site, tmp_path, old, added):
    shutil.copy(site / "data.csv", tmp_path)
    (tmp_path / "run.toml").write_text(RUN)
    geoacoustic("invert", "run.toml", "--max-evaluations", 1000, cwd=tmp_path, status=3)
    (tmp_path / "run.toml").write_text(RUN.replace(old, added + old))
    done = geoacoustic("invert", "run.toml", "--resume", cwd=tmp_path, status=2)
    assert f"{added.split()[0]} has changed" in done.stderr


def test_a_flagged_independent_ping_goes_on_from_where_it_was(tmp_path):
    tables = {"data": sand(pings=(2,)), "water": ISOSPEED, "prior": HALFSPACE}
    tables |= {"track": {"method": "independent"}, "output": tmp_path / "r.nc"}
    with ga.track(**tables, sampler={"max_evaluations": 20_000}) as short:
        assert short.attrs["flagged_pings"] == 2
    with np.load(tmp_path / "r.nc.checkpoint" / "site-1.npz") as state:
        assert len(state["cold"]) > 0
    with ga.track(**tables, resume=True) as resumed:
        assert resumed.attrs["converged"]
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]
