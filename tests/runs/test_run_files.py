import re
import shutil

import pytest

import geoacoustic as ga
from conftest import RUN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_depth", "max_dept", "[prior]: unknown key 'max_dept'. Did you mean 'max_depth'?"),
        ("[sampler]", "[samplr]", "Did you mean 'sampler'?"),
        ('"reflection"', '"reflexion"', "Did you mean 'reflection'?"),
        ("max_depth = 2.0", "", "[prior]: 'max_depth' is missing"),
        ("max_depth = 2.0", "max_depth = ", "not valid TOML"),
        ("max_depth = 2.0", "max_depth = 0.002", "If it is in km"),
        ("max_depth = 2.0", "max_depth = nan", "max_depth is nan"),
        ("[1200.0, 2100.0]", "[1.2, 2.1]", "If it is in g/cm³"),
        ("density = 1025.0", "density = 1.025", "[water]: density is 1.025"),
        ("speed = 1500.0", "speed = 1.5", "If it is in km/s"),
        ("[1450.0, 1800.0]", "[1800.0, 1450.0]", "the lower must be below the upper"),
        ("[1450.0, 1800.0]", '"fast"', "it must be a number, a pair"),
        ("[1450.0, 1800.0]", "[1450, 1500, 1800]", "must be a pair"),
        ("[1450.0, 1800.0]", "[3000, 4000]\nhamilton = true", "leave less than"),
        ("alpha_p = 0.1", "alpha_p = [0, 1]", "log-uniform"),
        ("alpha_p = 0.1", "porosity = 0.5", "'porosity' does not apply"),
        ("[0, 2]", "[0, 5000]", "from 0 to 50"),
        ("seed = 1", "seed = -1", "[sampler]: seed = -1"),
        ("seed = 1", "ladders = 1", "greater than or equal to 4"),
        ('wave = "plane"', "", "need 'height'"),
        ('wave = "plane"', 'wave = "flat"', "'spherical' or 'plane'"),
        ('"plane"', '"plane"\nsigma = [0.1, 0.1, 0.1]', "one for each of the 2 bands"),
        ('"plane"', '"plane"\nsigma = -1', "sigma must lie between"),
        ('"plane"', '"plane"\nbandwidth = 5000', "down to 0 Hz"),
        ('"plane"', '"plane"\nfrequencies = [700]', "no data at 700 Hz"),
        ("data.csv", "absent.csv", "absent.csv cannot be read"),
        ("[water]\nspeed = 1500.0\ndensity = 1025.0", "", "[water] is missing"),
    ],
)
def test_a_mistake_names_the_file_the_place_and_the_remedy(site, tmp_path, old, new, message):
    shutil.copy(site / "data.csv", tmp_path)
    assert old in RUN
    (tmp_path / "run.toml").write_text(RUN.replace(old, new), encoding="utf-8-sig")
    with pytest.raises(ga.InputError, match=rf"run\.toml.*{re.escape(message)}"):
        ga.invert(tmp_path / "run.toml")


def test_a_track_is_not_taken_for_a_site(line):
    with pytest.raises(ga.InputError, match="7 pings"):
        ga.invert(line / "run.toml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"halfspace": {"cp": 1600, "density": 1.8}}, "halfspace: density is 1.8"),
        ({"layers": [{"cp": 1600, "density": 1800}]}, r"layers\[0\] needs a thickness"),
        ({"layers": [{"thicknes": 1}]}, r"layers\[0\].*Did you mean 'thickness'"),
        ({"water": {"speed": [[9, 1500], [0, 1490]], "density": 1000}}, "must increase"),
        ({"water": {"speed": 1500}}, "water: 'density' is missing"),
    ],
)
def test_a_bad_environment_is_named(change, message):
    good = {"water": {"speed": 1500, "density": 1000}, "halfspace": {"cp": 1600, "density": 1800}}
    with pytest.raises(ga.InputError, match=message):
        ga.Environment.from_dict(good | change)
