"""Whatever a file holds, a parser either reads it or names it in an InputError."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
from test_readers import CLEAN, PING

import geoacoustic as ga
from conftest import RUN
from data.test_field_inversion import saga
from geoacoustic.io.cores import read_cores
from geoacoustic.io.field import read_pressure_table, read_saga
from geoacoustic.io.reflection import read_csv, read_ping_text
from geoacoustic.runs.run import Run
from results.test_export import PEKERIS

WIDE = "angle,500 Hz,1.1 kHz\n30.5,0.41,0.23\n60,0.32,0.1\n"
PIECES = [
    *(bytes([code]) for code in b"\0\n\r\t ,;.\"'#/()[]*-=e09\xff"),
    *(
        word.encode()
        for word in ("nan", "inf", "1e999", "1e-320", "9" * 30, "-1", "°", "dB", "\ufeff", "²")
    ),
]
PARSERS = {
    "reflection": (CLEAN, lambda path: read_csv(path, None, None).load(0)),
    "wide": (WIDE, lambda path: read_csv(path, None, None).load(0)),
    "ping": (PING, lambda path: read_ping_text(path, [1000, 2000]).load(0)),
    "cores": ("depth,cp,density,position\n0.1,1500,1400,3\n0.5,1550,,3\n", read_cores),
    "pressure": (
        "frequency,depth,real,imag\n90,10,1,0\n90,20,0,1\n90,30,1,1\n",
        lambda path: read_pressure_table(path).at(None),
    ),
    "vectors": (saga(np.ones((2, 3), complex)), lambda path: read_saga(path).at(None)),
    "matrices": (saga(np.ones((2, 3, 3), complex)), lambda path: read_saga(path).at(None)),
    "environment": (PEKERIS, ga.read_env),
    "run": (RUN, lambda path: Run.load(path, {}).observations(0)),
}


@pytest.mark.parametrize("name", PARSERS)
def test_damaged_files_raise_only_input_errors(name, tmp_path, pytestconfig):
    (text, parse), random, path = PARSERS[name], np.random.default_rng(0), tmp_path / "file"
    (tmp_path / "data.csv").write_text(CLEAN)
    path.write_text(text)
    parse(path)
    for _ in range(pytestconfig.getoption("--fuzz")):
        damaged = bytearray(text.encode())
        for _ in range(random.integers(1, 4)):
            start, other = random.integers(len(damaged) + 1, size=2)
            choices = (PIECES[random.integers(len(PIECES))], b"", damaged[other : other + 12])
            damaged[start : start + random.choice([0, 1, 3, 20])] = choices[
                random.choice([0, 0, 1, 2])
            ]
        path.write_bytes(damaged)
        with suppress(ga.InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            parse(path)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "angle;5,0E+02;1 100\n30,5;0,41;0,23\n60;0,32;0,1\n",
        "Frequency (kHz);30,5°;60°\n0,5;0,41;0,32\n1,1;0,23;0,1\n",
        "Site 4\nangle\tBL 500 Hz (dB)\tBL 1100 Hz (dB)\n30.5\t7.744323\t12.76544\n60\t9.897\t20\n",
        "f,angle,Bottom loss (dB)\n"
        "500,30.5,7.744323\n500,60,9.897\n1100,30.5,12.76544\n1100,60,20\n",
    ],
)
def test_wide_tables_and_bottom_loss(text, tmp_path):
    (tmp_path / "d.csv").write_text(text, "utf-8")
    pings = read_csv(tmp_path / "d.csv", None, None)
    assert (pings.frequencies.tolist(), pings.load(0).angles.tolist()) == ([500, 1100], [30.5, 60])
    np.testing.assert_allclose(pings.load(0).magnitude, [[0.41, 0.32], [0.23, 0.1]], rtol=1e-6)


@pytest.mark.parametrize(
    "text", ["frequency;angle;magnitude\n1,100;30.5;0.41\n", 'angle,500,"1,100"\n30,0.4,0.2\n']
)
def test_ambiguous_numbers_are_refused(tmp_path, text):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(ga.InputError, match=r"line 2.*both points and commas"):
        read_csv(tmp_path / "d.csv", None, None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_run_files_saved_on_windows(site, tmp_path, encoding):
    text = "# 5 °C\n" + RUN.replace('"data.csv"', f"'{site / 'data.csv'}'")
    (tmp_path / "run.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert (
        Run.load(tmp_path / "run.toml", {}).identity() == Run.load(site / "run.toml", {}).identity()
    )


def test_files_past_their_limits_are_refused_unparsed(tmp_path):
    path = tmp_path / "d.csv"
    path.write_bytes(b"?\n" * 5_001_000)
    with pytest.raises(ga.InputError, match="more than 5,000,000 rows"):
        read_csv(path, None, None)
    with path.open("wb") as sparse:
        sparse.truncate(6 * 10**8)
    for read in (read_cores, read_saga, ga.read_env, ga.invert):
        with pytest.raises(ga.InputError, match="larger than the limit"):
            read(path)
