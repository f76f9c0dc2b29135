import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

import geoacoustic as ga
from geoacoustic.io.gathers import read_gathers
from geoacoustic.runs.run import Run

RANDOM = np.random.default_rng(0)
R = RANDOM.uniform(0.1, 0.6, (3, 5, 4))  # by frequency, angle and gather
ANGLES = np.linspace(30, 66, 5)[:, None] + 0.1 * np.arange(4)
ALTITUDE = np.array([12.0, 12.1, 11.9, 12.3])
ARRAYS = {"Rs": R, "f": np.array([0.988, 1.113, 1.913]), "th": np.radians(ANGLES), "alt": ALTITUDE}
NAMES = {"magnitude": "Rs", "frequency": "f", "angle": "th", "altitude": "alt"}
UNITS = {"frequency": "kHz", "angle": "rad"}


def save_v73(path, arrays):
    """As MATLAB does: a block of text, then HDF5 with every array's axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[f"data/{name}"] = np.atleast_2d(values).T
            file[f"data/{name}"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def check(pings, bands=slice(None)):
    assert pings.frequencies.tolist() == [988, 1113, 1913][bands]
    assert len(pings.places) == 4
    for index in range(4):
        ping = pings.load(index)
        np.testing.assert_allclose(ping.magnitude, R[bands, :, index], atol=1e-4)
        np.testing.assert_allclose(ping.angles, ANGLES[:, index])
        assert ping.height == pytest.approx(2 * ALTITUDE[index])


@pytest.mark.parametrize("save", [save_v73, lambda path, arrays: savemat(path, {"data": arrays})])
def test_both_matlab_formats(tmp_path, save):
    save(tmp_path / "a.mat", ARRAYS)
    names = {role: f"data.{name}" for role, name in NAMES.items()}
    check(read_gathers(tmp_path / "a.mat", "matlab", names, UNITS, None))
    check(read_gathers(tmp_path / "a.mat", "matlab", names, UNITS, [1113.0, 1913.0]), slice(1, 3))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_with_its_own_units_order_and_packing(tmp_path, engine):
    data = xr.Dataset(
        {
            "magnitude": (
                ("gather", "receiver", "frequency"),
                -20 * np.log10(R.T),
                {"units": "dB loss"},
            ),
            "range": (("gather", "receiver"), (2 * ALTITUDE / np.tan(np.radians(ANGLES))).T),
            "height": ("gather", 200 * ALTITUDE, {"units": "cm"}),
        },
        {"frequency": ("frequency", ARRAYS["f"], {"units": "kHz"})},
    )
    packing = {"magnitude": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -1}}
    data.to_netcdf(tmp_path / "a.nc", engine=engine, encoding=packing)
    check(read_gathers(tmp_path / "a.nc", "netcdf", {}, {}, None))


def test_padding_masks_and_empty_gathers(tmp_path):
    angles, magnitude, mask = ANGLES[::-1].copy(), R[:, ::-1].copy(), np.ones(R.shape)
    angles[-1, 0], magnitude[..., 2], mask[1, 0, 0] = np.nan, np.nan, 0
    arrays = {"magnitude": magnitude, "angle": angles, "mask": mask, "frequency": [1e3, 2e3, 3e3]}
    savemat(tmp_path / "a.mat", arrays | {"sigma": [0.01, 0.02, 0.03], "position": [0, 3, 6, 9]})
    pings = read_gathers(tmp_path / "a.mat", "matlab", {}, {}, None)
    assert [place[:2] for place in pings.places] == [(1, 0), (2, 3), (4, 9)]
    np.testing.assert_array_equal(pings.load(0).magnitude[1], [*R[1, 1:4, 0], np.nan, np.nan])
    assert pings.load(1).sigma[:, 0].tolist() == [0.01, 0.02, 0.03]


def test_a_square_array_needs_its_order(tmp_path):
    square, path = R[:, :3, 0], tmp_path / "a.mat"
    axes = {"frequency": [500.0, 1000, 2000], "angle": [20.0, 45, 70]}
    savemat(path, axes | {"magnitude": square.T})
    with pytest.raises(ga.InputError, match=r"more than one order.*dimensions ="):
        read_gathers(path, "matlab", {}, {}, None)
    for order in (["angle", "frequency"], ["angle", "frequency", "gather"]):
        pings = read_gathers(path, "matlab", {"dimensions": order}, {}, None)
        np.testing.assert_array_equal(pings.load(0).magnitude, square)
    xr.Dataset({"magnitude": (("angle", "frequency"), square.T)}, axes).to_netcdf(tmp_path / "a.nc")
    pings = read_gathers(tmp_path / "a.nc", "netcdf", {}, {}, None)
    np.testing.assert_array_equal(pings.load(0).magnitude, square)
    savemat(path, axes | {"magnitude": R[:, :3]})
    with pytest.warns(UserWarning, match="more than one order"):
        np.testing.assert_array_equal(
            read_gathers(path, "matlab", {}, {}, None).load(0).magnitude, square
        )


def test_a_run_file_names_the_variables(tmp_path):
    savemat(tmp_path / "a.mat", ARRAYS)
    data = {"kind": "reflection", "file": str(tmp_path / "a.mat"), "format": "matlab"}
    keys = data | {"variables": NAMES, "units": UNITS, "sigma": 0.03, "wave": "plane"}
    prior = {"max_depth": 2.0, "interfaces": 0, "cp": [1450, 1800], "density": 1800}
    water = {"speed": 1500, "density": 1025}
    survey = Run.load({"data": [keys], "water": water, "prior": prior}, {}).data
    assert [survey.observations(index).count for index in range(len(survey.stations))] == [15] * 4


@pytest.mark.parametrize(
    ("names", "units", "message"),
    [
        ({"magnitude": "R"}, UNITS, "no variable 'R'.* holds: Rs, alt"),
        ({"angles": "th"}, UNITS, "Did you mean 'angle'"),
        ({"altitude": "f"}, UNITS, "variable 'f': its shape"),
        ({"sigma": "note"}, UNITS, "no array of numbers"),
        ({"dimensions": ["angle", "frequency", "gather"]}, UNITS, "needs 3 frequencies"),
        ({}, {"frequency": "kHz"}, "radians"),
        ({}, {"angle": "rad"}, "kHz"),
        ({}, UNITS | {"altitude": "fathom"}, "its unit is 'fathom'"),
    ],
)
def test_bad_input_is_named(tmp_path, names, units, message):
    savemat(tmp_path / "a.mat", ARRAYS | {"note": "text"})
    with pytest.raises(ga.InputError, match=f"a.mat.*{message}"):
        read_gathers(tmp_path / "a.mat", "matlab", NAMES | names, units, None)


@pytest.mark.parametrize("form", ["matlab", "netcdf"])
@pytest.mark.parametrize("keep", [0, 100, 300])
def test_a_damaged_file_is_named(tmp_path, form, keep):
    path = tmp_path / "a.mat"
    savemat(path, ARRAYS, do_compression=True)
    path.write_bytes(path.read_bytes()[:keep] + b"x" * keep)
    with pytest.raises(ga.InputError, match=f"no {form} file"):
        read_gathers(path, form, NAMES, UNITS, None)
