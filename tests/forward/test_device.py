"""The CUDA kernels, on an emulated grid and on a device if there is one."""

import numpy as np
import pytest

import geoacoustic as ga
import twins
from conftest import geoacoustic
from geoacoustic import _core

DEVICES, REASON = _core.cuda_devices()
WATER = ga.Water(speed=1500, density=1025, depth=40)
FLUID = {
    "max_depth": 4,
    "interfaces": 2,
    "cp": [1520, 2000],
    "density": [1400, 2100],
    "alpha_p": 0.3,
}
PRIORS = {
    "fluid": FLUID,
    "elastic": FLUID | {"sediment": "elastic", "cs": [200, 900], "alpha_s": 1.0},
    "grains": {"max_depth": 4, "interfaces": 2, "sediment": "grain-shearing"}
    | {"porosity": [0.35, 0.5], "gamma_p": [5e7, 3e8], "material_index": 0.1},
}
BANDS = {
    "kind": "reflection",
    "frequencies": [300, 500, 700],
    "magnitude": np.full((3, 7), 0.4),
    "sigma": 0.1,
}
DATA = {
    "plane": BANDS | {"wave": "plane", "angles": np.linspace(20, 80, 7)},
    "spherical": BANDS | {"ranges": np.linspace(3, 30, 7), "height": 15},
    "dispersion": {"kind": "dispersion", "mode": [1] * 5, "frequency": np.linspace(90, 200, 5)}
    | {"time": np.linspace(2.06, 2.0, 5), "range": [2900, 3100], "time_shift": [-0.1, 0.1]},
    "field": {"kind": "field", "frequencies": [70], "depths": np.linspace(5, 35, 7)}
    | {"pressure": [np.exp(1j * np.arange(7))], "source_depth": [10, 30], "range": [200, 300]},
}


@pytest.fixture(params=["emulated", "real"])
def _cuda(request, monkeypatch):
    if request.param == "emulated":
        monkeypatch.setenv("GEOACOUSTIC_EMULATE_CUDA", "1")
    elif not DEVICES:
        pytest.skip(REASON)


@pytest.mark.usefixtures("_cuda")
@pytest.mark.parametrize(
    ("data", "prior"), [(d, p) for d in DATA for p in PRIORS if (d, p) != ("dispersion", "elastic")]
)
def test_each_likelihood_matches_the_cpu(data, prior):
    run = {"data": DATA[data], "water": WATER, "prior": PRIORS[prior]}
    cpu, cuda = (ga.LogLikelihood(run, device=device) for device in ("cpu", "cuda"))
    rows = np.random.default_rng(0).uniform(*cpu.bounds.T, (67, len(cpu.names)))
    expected = cpu(rows)
    assert np.isfinite(expected).sum() > 20
    typical = np.median(np.abs(expected[np.isfinite(expected)]))
    np.testing.assert_allclose(cuda(rows), expected, atol=1e-4 * typical)


@pytest.mark.usefixtures("_cuda")
@pytest.mark.slow
def test_a_filter_reaches_the_same_posterior(line, tmp_path):
    rows = (line / "data.csv").read_text().splitlines(keepends=True)
    (tmp_path / "three.csv").write_text("".join(rows[: 1 + 3 * 32]))
    found = ga.track(line / "run.toml", data=tmp_path / "three.csv", device="cuda")["summary"]["cp"]
    expected = ga.open_result(line / "result.nc")["summary"]["cp"].sel(ping=found["ping"])
    widths = [
        cp[:, -1].values - cp[:, 0].values
        for cp in (c.transpose(..., "quantile", "depth") for c in (found, expected))
    ]
    gaps = abs(found - expected).sel(quantile=0.5).values / widths[1]
    assert np.median(gaps) < 0.1
    assert np.median(widths[0] / widths[1]) == pytest.approx(1, abs=0.2)


@pytest.mark.skipif(DEVICES > 0, reason="there is a CUDA device")
def test_without_a_device_auto_takes_the_cpu_and_cuda_is_an_error(site, tmp_path):
    plan = ga.ReflectionPlan.plane(twins.WATER, [500], [30, 60])
    batch = ga.SeabedBatch.from_seabeds([twins.random_seabed(np.random.default_rng(0), 2)] * 300)
    auto, cpu = (plan.log_likelihood(batch, [[0.5, 0.3]], 0.1, device=d) for d in ("auto", "cpu"))
    np.testing.assert_array_equal(auto, cpu)
    done = geoacoustic("invert", site / "run.toml", "--device", "cuda", cwd=tmp_path, status=2)
    assert REASON in done.stderr
