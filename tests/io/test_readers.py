import numpy as np
import pytest

import geoacoustic as ga
from geoacoustic.io.field import read_saga
from geoacoustic.io.reflection import read_csv, read_ping_text

CLEAN = """frequency,angle,magnitude,sigma
500,30.5,0.41,0.02
500,60,0.32,0.03
1100,30.5,0.23,0.04
1100,60,-0.01,0.05
"""
PING = "24\n1512\n1.029\n4\n0.4 0.3 0.2\n0.1 2.0D-01 0.3\n30 45 60\n"


def csv(tmp_path, text, encoding="utf-8", wanted=None, height=None):
    (tmp_path / "d.csv").write_bytes(text.encode(encoding))
    return read_csv(tmp_path / "d.csv", wanted, height)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("angle", "Angle (°)"), "cp1252"),
        (CLEAN.upper().replace(",", "   "), "utf-8"),
        ("Site 4, by frequency\n\n" + CLEAN.replace("\n500,60", "\n# note\n,,,\n500,60"), "utf-8"),
        ("# " + CLEAN, "utf-8"),
        (
            CLEAN.replace("sigma", "sigma\nkHz,(deg),-,")
            .replace("500", "0.5")
            .replace("1100", "1.1"),
            "utf-8",
        ),
        (
            CLEAN.replace("frequency", '"Frequency (kHz)"')
            .replace("500", "0.5")
            .replace("1100", "1.1"),
            "utf-8",
        ),
        ("\n".join(",".join(["x", *row.split(",")[::-1]]) for row in CLEAN.split()), "utf-8"),
    ],
)
def test_tables_as_users_save_them(tmp_path, text, encoding):
    pings = csv(tmp_path, text, encoding)
    ping = pings.load(0)
    assert (pings.frequencies.tolist(), ping.angles.tolist()) == ([500, 1100], [30.5, 60])
    assert ping.magnitude.tolist() == [[0.41, 0.32], [0.23, -0.01]]
    assert ping.sigma.tolist() == [[0.02, 0.03], [0.04, 0.05]]


def test_blocks_of_plain_rows_and_of_others_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr("geoacoustic.io.table._BLOCK", 2)
    text = CLEAN.replace(",", ";").replace(".", ",")
    ping = csv(tmp_path, text.replace("0,23", "")).load(0)
    np.testing.assert_equal(ping.magnitude, [[0.41, 0.32], [np.nan, -0.01]])
    with pytest.raises(ga.InputError, match=r"line 4.*both points and commas"):
        csv(tmp_path, text.replace("30,5;0,23;0,04", "30.5;0.23;0.04").replace(",01;0,", ".01;0."))


def test_absent_empty_and_masked_data_are_missing(tmp_path):
    text = "frequency,range,magnitude,mask\n500,10,0.4,1\n500,0,,1\n900,10,0.3,0\n700,0,0.2,1\n"
    ping = csv(tmp_path, text, height=10).load(0)
    np.testing.assert_allclose(ping.angles, [45, 90])
    np.testing.assert_equal(ping.magnitude, [[0.4, np.nan], [np.nan, 0.2], [np.nan, np.nan]])
    assert csv(tmp_path, text, wanted=[700], height=10).load(0).magnitude.tolist() == [[0.2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected a header row"),
        (CLEAN.split()[0], "no rows"),
        (CLEAN.replace("magnitude", "value"), "line 1.*lacks magnitude"),
        (CLEAN.replace("sigma", "sigmas"), "Did you mean 'sigma'"),
        (CLEAN.replace("sigma", "angle"), "two columns for angle"),
        (CLEAN.replace("0.32", "high"), "line 3: magnitude is 'high'"),
        (CLEAN.replace("500,60", "#DIV/0!,60"), "line 3: frequency is '#DIV/0!'"),
        (CLEAN.replace("sigma", "sigma\nHz,grad,-,-"), "angle is in 'grad'"),
        (CLEAN.replace("0.32", "inf"), "line 3: magnitude is 'inf'"),
        (CLEAN.replace("0.32", "0,32"), "line 3: 5 values under 4"),
        (CLEAN.replace("0.03", "0"), "line 3: sigma must be above zero"),
        (CLEAN.replace("500,60", "500,"), "line 3: angle is empty"),
        (CLEAN.replace("500,60", "500,120"), "line 3: angle is 120"),
        (CLEAN + "500,60,0.3,0.1\n", "line 6: this frequency and angle came before"),
        (CLEAN.replace("30.5", "0.53").replace("60", "1.05"), "radians"),
        (CLEAN.replace("500", "0.5").replace("1100", "1.1"), "kHz"),
        (CLEAN.replace("0.41", "7.7").replace("0.32", "9.9"), "dB"),
        (CLEAN.replace("magnitude", "magnitude (dB)"), "is in 'db'"),
        ("\0\1\2" + CLEAN, "not text"),
    ],
)
def test_bad_tables_are_named(tmp_path, text, message):
    with pytest.raises(ga.InputError, match=rf"d\.csv.*{message}"):
        csv(tmp_path, text)


def test_ping_text_with_masks_and_deviations(tmp_path):
    for number, text in ((9, PING), (10, PING + "1 0 1\n1 1 1\n0.02 0.05\n")):
        (tmp_path / f"p{number}_1000.txt").write_text(text)
    pings = read_ping_text(tmp_path / "p*_1000.txt", [1000, 2000])
    plain, masked = pings.load(0), pings.load(1)
    assert pings.places == [(9,), (10,)]
    assert (plain.height, plain.water.speed, plain.sigma) == (24, 1512, None)
    assert plain.water.density == pytest.approx(1029)
    np.testing.assert_equal(masked.magnitude, [[0.4, np.nan, 0.2], [0.1, 0.2, 0.3]])
    assert masked.sigma.tolist() == [[0.02] * 3, [0.05] * 3]


@pytest.mark.parametrize(
    ("text", "frequencies", "message"),
    [
        (PING, [1000, 2000, 3000], "one for each row"),
        (PING, [1000], "one for each row"),
        (PING.replace("0.4 ", ""), [1000, 2000], "line 5: 2 values for 3 angles"),
        (PING.replace("1.029", "1029"), [1000, 2000], "line 3.*g/cm³"),
        (CLEAN, [1000, 2000], "line 1.*only numbers"),
    ],
)
def test_bad_ping_text_is_named(tmp_path, text, frequencies, message):
    (tmp_path / "p.txt").write_text(text)
    with pytest.raises(ga.InputError, match=rf"p\.txt.*{message}"):
        read_ping_text(tmp_path / "p.txt", frequencies)


def test_saga_magnitudes_are_passed_over(tmp_path):
    lines = ["title", "100.0 1 1", "3", "10", "20", "30"]
    lines += ["1 (3.0E-03,4.0E-03) 5.0E-03", "2 (0.0,1.0E-03)  1.0D-03 90.", "3 (2.0E-03,0.0)"]
    (path := tmp_path / "vectors.in").write_text("\n".join(lines))
    data = read_saga(path)
    assert data.frequencies.tolist() == [100]
    assert data.vectors[0].tolist() == [[3e-3 + 4e-3j, 1e-3j, 2e-3]]
