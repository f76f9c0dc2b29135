"""SEG-Y of each revision, and as instruments write it. The files are packed here, byte by byte."""

import json
import struct
import warnings

import numpy as np
import pytest

from conftest import geoacoustic
from geoacoustic import InputError
from geoacoustic.io.horizons import write_geojson
from geoacoustic.io.navigation import Navigation
from geoacoustic.io.segy import SegyFile
from geoacoustic.processing.profiler import profiler
from geoacoustic.processing.profiler.levels import find_levels, in_pairs

J = np.arange(40)
TIMES = 0.026 + 1e-5 * J + np.array([[0], [0.004], [0.009]])
SIZES = np.array([1.0, 0.4, 0.25])
END = "((SEG: EndText))".ljust(3200)


def analytic(carrier=4500.0, width=2e-4, times=TIMES, seed=0):
    """Sampled at 40 µs from 20 ms."""
    lag = 0.02 + 4e-5 * np.arange(500) - times[..., None]
    pulses = np.exp(-((lag / width) ** 2) / 2 + 2j * np.pi * carrier * lag)
    noise = np.random.default_rng(seed).standard_normal((2, *lag.shape[1:]))
    return np.tensordot(SIZES, pulses, 1) + 0.002 * (noise[0] + 1j * noise[1])


WAVES, ENVELOPES = analytic().real, np.abs(analytic())
FLOATS = WAVES.astype(">f4")


def packed(size, fields, trace=0, order=">"):
    block = bytearray(size)
    for byte, (kind, values) in fields.items():
        value = values[trace] if np.ndim(values) else values
        struct.pack_into(kind if kind[0] == "<" else order + kind, block, byte - 1, value)
    return bytes(block)


def written(folder, data=FLOATS, code=5, head=(), own=(), order=">", extra=None, **parts):
    count = parts.get("count", len(data[0]))
    head = {3217: ("H", 40), 3221: ("H", count), 3225: ("H", code), 3501: ("B", 1), **dict(head)}
    own = {109: ("h", 20), 115: ("H", count), 117: ("H", 40), 157: ("h", 2020), **dict(own)}
    content = parts.get("label", b"") + parts.get("text", b"").ljust(3200)
    content += packed(3600, head, order=order)[3200:] + parts.get("texts", b"")
    for j, trace in enumerate(data):
        content += packed(240, own, j, order) + (extra(j) if extra else b"") + trace.tobytes()
    (folder / "a.sgy").write_bytes(content + parts.get("trailer", b""))
    return folder / "a.sgy"


def quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*args, **options)


def assert_right(path, caution="", times=TIMES, **options):
    line = quietly(profiler, path, progress=False, spreading=False, **options)
    assert line["horizon_time"].values == pytest.approx(times, abs=6e-5)
    levels = np.nanmedian(line["reflectivity"], axis=1)
    assert levels - levels[0] == pytest.approx(20 * np.log10(SIZES), abs=0.5)
    assert caution in line.attrs["cautions"] if caution else not line.attrs["cautions"]
    return line


def ibm(values):
    power = np.floor(np.log2(np.abs(values)) / 4).astype(int) + 1
    fraction = (np.abs(values) / 16.0**power * 2**24).astype(int)
    return ((values < 0) * 2**31 + (power + 64) * 2**24 + fraction).astype(">u4")


REV2 = {3501: ("B", 2)}


@pytest.mark.parametrize(
    "layout",
    [
        {"label": b"   1SY1.0RECORD".ljust(128)},
        {"head": {3505: ("h", -1)}, "texts": b" " * 3200 * 40 + END.encode("cp037")},
        {"head": REV2 | {3521: ("Q", 3777)}, "texts": b"?" * 177},
        {"head": REV2 | {3507: ("I", 2)}, "extra": lambda j: bytes(480)},
        {
            "head": REV2 | {3502: ("B", 1), 3507: ("H", 1), 3509: ("H", 18)},
            "extra": lambda j: bytes(240),
        },
        {"head": REV2 | {3529: ("i", 2)}, "trailer": b"x" * 6400},
        {"head": REV2 | {3529: ("i", -1)}, "trailer": END.encode() * 3},
        {"head": REV2 | {3513: ("Q", 40)}, "trailer": b"x" * 5000},
        {"head": REV2 | {3221: ("H", 0), 3269: ("I", 500)}, "own": {115: ("H", 0)}},
        {"head": {3507: ("I", 1), 3521: ("Q", 9000)}},  # which revision 1 does not assign
        {"head": REV2 | {3297: ("I", 0x01020304)}, "order": "<", "data": WAVES.astype("<f4")},
    ],
)
def test_layouts_of_the_standard(tmp_path, layout):
    file = SegyFile(written(tmp_path, **layout))
    assert np.array_equal(file.read(0, 99).samples, FLOATS)
    assert not file.cautions


def test_extension_headers_override_and_may_vary_in_number(tmp_path):
    def extra(j):
        own = {97: ("d", 5e5 + j / 8), 105: ("d", 6e6), 145: ("d", 40.25), 157: ("H", 1 + j % 3)}
        return packed(240, own) + bytes(240 * (j % 3))

    own = {71: ("h", -100), 73: ("i", 7)}
    file = SegyFile(
        written(tmp_path, head=REV2 | {3507: ("I", 3), 3217: ("H", 0)}, own=own, extra=extra)
    )
    assert np.array_equal(file.read(0, 99).samples, FLOATS)
    assert file.headers.x == pytest.approx(5e5 + J / 8, abs=1e-9)
    assert file.headers.interval == pytest.approx(40.25e-6)


def test_swapped_pairs_and_rare_formats(tmp_path):
    path = written(tmp_path, head=REV2 | {3297: ("I", 0x01020304)})
    path.write_bytes(np.frombuffer(path.read_bytes(), "u2").byteswap().tobytes())
    assert np.array_equal(SegyFile(path).read(0, 99).samples, FLOATS)
    whole = np.round(WAVES * 3e4).astype(">i4")
    three = whole.view("u1").reshape(40, 500, 4)[..., 1:]
    assert np.array_equal(SegyFile(written(tmp_path, three, 7)).read(0, 99).samples, whole)
    fixed = (whole & 0xFFFF | 3 << 16).astype(">u4")
    assert np.array_equal(SegyFile(written(tmp_path, fixed, 4)).read(0, 99).samples, whole / 8)


@pytest.mark.parametrize(("flag", "interval"), [(1, 40e-6), (0, 20e-6)])
def test_fixed_length_flag_says_whose_interval_rules(tmp_path, flag, interval):
    path = written(tmp_path, head={3503: ("h", flag)}, own={117: ("H", 20)})
    with pytest.warns(UserWarning, match="40 µs in the file's header, but 20"):
        assert SegyFile(path).headers.interval == pytest.approx(interval)


def test_identification_codes(tmp_path):
    data, codes = np.insert(FLOATS, [0, 20], 9, axis=0), np.insert(1 + 0 * J, [0, 20], [6, 4])
    data[5], codes[5], codes[9] = FLOATS[5, ::-1], 2, 16385
    line = assert_right(written(tmp_path, data, own={29: ("h", codes)}))
    assert np.flatnonzero(line["horizon_time_flag"][0]).tolist() == [4]
    with pytest.raises(InputError, match="sampled in depth"):
        profiler(written(tmp_path, head=REV2, own={29: ("h", 25)}))


@pytest.mark.parametrize(
    ("byte", "kind", "labels"), [(13, "i", (1, 2)), (29, "h", (12, 14)), (0, "", ())]
)
def test_channels(tmp_path, byte, kind, labels):
    data = np.stack([WAVES, analytic(times=TIMES - 0.001).real], 1).reshape(80, -1).astype(">f4")
    path = written(tmp_path, data, own={byte: (kind, labels * 40)} if byte else {})
    if byte:
        with pytest.raises(InputError, match=f"2 channels .* --channel {labels[0]}"):
            profiler(path)
    else:
        assert "--channel 1/2" in quietly(profiler, path).attrs["cautions"]
    assert_right(path, channel=labels[1] if byte else "2/2", times=TIMES - 0.001)
    with pytest.raises(InputError, match="no channel '7'"):
        profiler(path, channel=7)


def pairs(values):
    return np.stack([values.real, values.imag], -1).reshape(len(values), -1)


@pytest.mark.parametrize(
    ("data", "code", "caution"),
    [
        (FLOATS, 1, "look like ieee"),
        (ibm(WAVES), 5, "look like ibm"),
        (ibm(WAVES), 1, ""),
        (FLOATS, 2, "look like ieee"),
        ((WAVES * 1e6).astype(">i4"), 1, "look like int32"),
        (WAVES.astype("<f4"), 5, "ieee-swapped"),
        ((WAVES * 2e4).astype("<i2"), 3, "int16-swapped"),
        ((ENVELOPES * 6e4).astype(">u2"), 3, "look like uint16"),
        ((WAVES * 2e4).astype(">i2"), 11, "look like int16"),
        ((WAVES * 2e4 + 32768).astype(">u2"), 11, ""),
        ((WAVES * 2e4 + 32768).astype(">u2"), 3, "look like uint16"),
        ((WAVES + 0.3).astype(">f4"), 5, ""),
        ((ENVELOPES * 6e4 - 32768).astype(">i2"), 3, ""),
        ((20 * np.log10(ENVELOPES) + 120).astype(">f4"), 5, "in dB"),
        ((20 * np.log10(ENVELOPES)).astype(">f4"), 5, "in dB"),
        ((20 * np.log10(ENVELOPES) + 45).astype(">f4"), 5, "in dB"),
        ((pairs(analytic()) * 2e4).astype(">i2"), 3, "complex pairs"),
        (pairs(analytic(0) * np.exp(1j * J)[:, None]).astype(">f4"), 5, "complex pairs"),
    ],
)
def test_samples_that_are_not_as_the_header_says(tmp_path, data, code, caution):
    assert_right(written(tmp_path, data, code), caution)


def test_what_is_ambiguous_is_refused_by_name(tmp_path):
    path = written(tmp_path, (pairs(analytic()) * 2e4).astype(">i2"), 3, count=500)
    with pytest.raises(InputError, match=r"4 bytes each.*--sample-format.*complex-int16"):
        profiler(path)
    assert_right(path, sample_format="complex-int16")
    clean = np.abs(analytic() - analytic(times=TIMES + 1)) + 0.003
    noise = np.random.default_rng(0).normal(0, 0.05, clean.shape)
    path = written(tmp_path, (20 * np.log10(clean) + 100 + noise).astype(">f4"))
    with pytest.raises(InputError, match="--traces decibels"):
        profiler(path)
    assert_right(path, traces="decibels")
    with pytest.raises(InputError, match="--sample-format"):
        profiler(written(tmp_path, code=0))
    assert_right(tmp_path / "a.sgy", sample_format=5)


def test_ordinary_traces_raise_no_alarm(tmp_path):
    random = np.random.default_rng(0)
    for seed in range(60):
        carrier = 6250 if seed % 5 == 0 else random.uniform(800, 11_000)
        width = random.uniform(1, 4) / min(carrier, 12_500 - carrier) / 3
        values = analytic(carrier, width, TIMES[:, :12] if seed % 2 else TIMES[:, [0] * 12], seed)
        for envelope, samples in enumerate((values.real, np.abs(values))):
            assert not in_pairs(samples)
            levels = find_levels(samples, "auto")
            assert (levels.envelope, levels.decibels) == (envelope, 0)
            kind, code = [(">f4", 5), (">i2", 3), (">i4", 2), ("i1", 8)][seed % 4]
            top = 1 if code == 5 else np.iinfo(kind).max
            clipped = np.clip(samples * top * random.uniform(0.3, 3), -top, top).astype(kind)
            assert not SegyFile(written(tmp_path, clipped, code)).cautions


def test_stratabox_window(tmp_path):
    start = np.where(J < 20, 15.0, 13.5)  # m, in a window of 15 m
    data = np.abs(analytic(times=TIMES + 0.02 - start / 750)).astype(">f4")
    own = {109: ("h", 0), 117: ("H", 66), 213: ("<f", 15.0), 217: ("<f", start)}
    line = assert_right(written(tmp_path, data, head={3217: ("H", 66)}, own=own))
    assert "40 µs (from StrataBox's window)" in line.attrs["read"]


def test_a_window_that_moves_unannounced(tmp_path):
    data = analytic(times=TIMES + 0.004 * (J >= 20) * 0.7).real.astype(">f4")
    own = {233: ("f", np.where(J < 20, 20, 17.2))}
    path = written(tmp_path, data, own=own)
    assert "jumps at trace 21" in quietly(profiler, path).attrs["cautions"]
    assert_right(path, header_bytes="delay=233:ieee")


def placed(folder, x, y, units=1, scalar=-100, byte=73, head=(), **options):
    x, y = (np.round(np.broadcast_to(v, 40) * max(-scalar, 1)).astype(int) for v in (x, y))
    own = {71: ("h", scalar), 89: ("h", units), byte: ("i", x), byte + 4: ("i", y)}
    return quietly(SegyFile, written(folder, own=own, head=head), **options)


def test_units_and_places_of_coordinates(tmp_path):
    assert placed(tmp_path, 5e5 + J, 6e6, byte=181).headers.x == pytest.approx(5e5 + J)
    old = {"byte": 181, "head": {3501: ("B", 0)}}
    assert "x=181,y=185" in placed(tmp_path, 5e5 + J, 6e6, **old).cautions[0]
    assert placed(tmp_path, 5e5, 6e6, header_bytes="x=181,y=185", **old).headers.y[0] == 6e6
    late = placed(tmp_path, -252e3 * (J > 25), 144e3 * (J > 25), units=2 * (J > 25))
    assert Navigation.of(late).x == pytest.approx(np.where(J > 25, -70, np.nan), nan_ok=True)
    degrees = placed(tmp_path, -70 + 1e-4 * J, 40, units=2, scalar=-10_000)
    assert (degrees.headers.y[0], "read as degrees" in degrees.cautions[0]) == (40, True)
    assert "--coordinate-units" in placed(tmp_path, 5e5 + J, 1e5, units=2).cautions[0]
    told = placed(tmp_path, 5e5 + J, 1e5, units=2, coordinate_units="m")
    assert (told.headers.x[0], told.geographic, told.cautions) == (5e5, False, [])


def test_wild_held_and_rounded_fixes(tmp_path):
    x = 5e5 + 2.0 * J
    x[[0, 10, 20, 21, 22, 39]] += [3e3, 400, -9e4, -9e4, -9e4, 1e6]
    wild = Navigation.of(placed(tmp_path, x, 6e6))
    assert np.flatnonzero(np.isnan(wild.x)).tolist() == [0, 10, 20, 21, 22, 39]
    assert wild.distance[1:-1] == pytest.approx(2 * J[:-2])
    paused = Navigation.of(placed(tmp_path, 5e5 + J + 500 * (J > 25), 6e6))
    assert (paused.distance[-1], paused.cautions) == (539, ())
    held = Navigation.of(placed(tmp_path, 5e5 + J // 3 * 3, 6e6))
    assert held.distance == pytest.approx(J)
    for heading in (0.3, 0.785, 1.2):
        x, y = 5e5 + 0.6 * J * np.cos(heading), 6e6 + 0.4 + 0.6 * J * np.sin(heading)
        length = Navigation.of(placed(tmp_path, x, y, scalar=1)).distance[-1]
        assert length == pytest.approx(np.hypot(np.ptp(x.round()), np.ptp(y.round())), rel=0.02)


def geometry(file, crs=None):
    write_geojson(profiler(file.path), file.path.with_suffix(".json"), True, crs)
    collection = json.loads(file.path.with_suffix(".json").read_text())
    assert "crs" not in collection
    return collection["features"][0]["geometry"]


def test_geojson_is_in_degrees_and_cut_at_180(tmp_path):
    # Long Island's grid has its origin at 74° W, 40° 10' N, which is 984,250 survey feet east.
    feet = placed(tmp_path, 984_250, 200 + J, head={3255: ("h", 2)})
    north = 40 + 1 / 6 + 200 * 0.3048 / 111_037
    assert geometry(feet, "EPSG:2263")["coordinates"][0] == pytest.approx([-74, north], abs=2e-6)
    with pytest.warns(UserWarning, match="outside the area"):
        geometry(placed(tmp_path, 5e5 + J, 6e6), 27700)
    east = (180 * 3600 + (J - 19.5) / 10 + 648_000) % 1_296_000 - 648_000
    cut = geometry(placed(tmp_path, east, -61_200, units=2))
    assert cut["type"] == "MultiLineString"
    assert (cut["coordinates"][0][-1], cut["coordinates"][1][0]) == ([180, -17], [-180, -17])


def test_tide_by_the_hour_across_midnight(tmp_path):
    minutes = 23 * 60 + 40 + J
    path = written(tmp_path, own={161: ("h", minutes // 60 % 24), 163: ("h", minutes % 60)})
    (tmp_path / "tide.csv").write_text("hour,tide\n23,0\n25,1.2\n")
    assert profiler(path, tide=tmp_path / "tide.csv")["tide"].values == pytest.approx(0.4 + J / 100)


def test_info_writes_nothing(tmp_path):
    written(tmp_path, own={13: ("i", 1 + J % 2), 73: ("i", 500_000 + J), 77: ("i", 6_000_000)})
    told = geoacoustic("profiler", "a.sgy", "--info", cwd=tmp_path).stdout
    for fact in ("40 µs", "20 ms", "2 channels (1, 2)", "ieee", "15.0 to 30.0 m", "38 m long"):
        assert fact in told
    assert [path.name for path in tmp_path.iterdir()] == ["a.sgy"]
