import struct

import numpy as np
import pytest
import segyio

from geoacoustic import InputError
from geoacoustic.io.segy import Block, Headers, SegyFile, write_segy

DATA = np.random.default_rng(0).integers(-120, 120, (5, 60)).astype(np.float32)


def by_segyio(path, data=DATA, form=5, endian="big", **fields):
    spec = segyio.spec()
    spec.format, spec.endian, spec.tracecount = form, endian, len(data)
    spec.samples = np.arange(data.shape[1]) * 0.05
    with segyio.create(path, spec) as file:
        for i, trace in enumerate(data):
            own = {getattr(segyio.TraceField, k): v for k, v in fields.items()}
            file.header[i] = {115: len(trace), 117: 50, 109: 100 + i} | own
            file.trace[i] = trace.astype(file.dtype)
    return path


def packed(path, traces, count, texts=0, claimed_texts=0, own_counts=True):
    head = bytearray(3600 + 3200 * texts)
    for byte, value in {3217: 40, 3221: count % 2**16, 3225: 5, 3505: claimed_texts}.items():
        struct.pack_into(">H", head, byte - 1, value)
    for trace in traces:
        header = bytearray(240)
        struct.pack_into(">HH", header, 114, len(trace) % 2**16 * own_counts, 40)
        head += header + trace.astype(">f4").tobytes()
    path.write_bytes(head)
    return path


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("form", [1, 2, 3, 5, 8])
def test_formats_and_byte_orders(tmp_path, form, endian):
    data = DATA / 64 if form in (1, 5) else DATA
    line = SegyFile(by_segyio(tmp_path / "a.sgy", data, form, endian))
    assert np.array_equal(np.vstack([block.samples for block in line.blocks(130)]), data)
    assert line.headers.delay == pytest.approx(0.1 + np.arange(5) / 1e3)
    assert line.headers.interval == pytest.approx(50e-6)


@pytest.mark.parametrize(("scalar", "delay"), [(-10, 0.01), (10, 1.0), (5699, 0.1)])
def test_time_scalar(tmp_path, scalar, delay):
    path = by_segyio(tmp_path / "a.sgy", ScalarTraceHeader=scalar)
    assert SegyFile(path, header_bytes="time_scalar=215").headers.delay[0] == pytest.approx(delay)
    if delay != 0.1:
        with pytest.warns(UserWarning, match="revision 0 does not assign"):
            assert SegyFile(path).headers.delay[0] == pytest.approx(0.1)
    content = path.read_bytes()
    path.write_bytes(content[:3500] + b"\1" + content[3501:])
    assert SegyFile(path).headers.delay[0] == pytest.approx(delay)


def test_arc_seconds_and_overrides(tmp_path):
    place = {"SourceX": -3_240_000, "SourceY": 1_620_000, "SourceGroupScalar": -10}
    line = SegyFile(by_segyio(tmp_path / "a.sgy", CoordinateUnits=2, **place), 1e-4, 0.0)
    first = line.headers[:1]
    assert (line.geographic, first.x, first.y) == (True, -90, 45)
    assert (first.interval, first.delay) == (1e-4, 0)


@pytest.mark.parametrize(
    ("lengths", "layout"),
    [
        ([40_000] * 3, {"count": 40_000}),
        ([70_000] * 3, {"count": 70_000}),
        ([50, 80, 20, 80], {"count": 50}),
        ([50] * 4, {"count": 999}),
        ([50] * 4, {"count": 50, "own_counts": False}),
        ([50] * 40, {"count": 50, "claimed_texts": 2}),
        ([50] * 40, {"count": 50, "claimed_texts": 2, "texts": 2}),
    ],
)
def test_layouts_whole_and_cut_off(tmp_path, lengths, layout):
    traces = [np.random.default_rng(n).standard_normal(n).astype(np.float32) for n in lengths]
    path = packed(tmp_path / "a.sgy", traces, **layout)
    block = SegyFile(path).read(0, 99)
    assert block.headers.count.tolist() == lengths
    for row, trace in zip(block.samples, traces, strict=True):
        assert np.array_equal(row, np.pad(trace, (0, len(row) - len(trace))))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.warns(UserWarning, match=f"trace {len(lengths)} is cut off"):
        assert SegyFile(path).headers.count.tolist() == lengths[:-1]


def test_segyio_reads_what_is_written(tmp_path):
    headers = Headers.of(5, record=7, channel=range(5), offset=12, interval=4e-5, delay=0.0125, x=3)
    write_segy(tmp_path / "a.sgy", [Block(headers[:2], DATA[:2]), Block(headers[2:], DATA[2:])], 0)
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], DATA)
        last = file.header[4]
        assert [last[byte] for byte in (9, 13, 37, 73, 117)] == [7, 4, 12, 300, 40]
        assert last[109] / -last[215] == 12.5


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "too short"), (b"text " * 999, "may not be SEG-Y")]
)
def test_other_files_are_refused(tmp_path, content, message):
    (tmp_path / "a.sgy").write_bytes(content)
    with pytest.raises(InputError, match=message):
        SegyFile(tmp_path / "a.sgy")


def test_a_file_past_a_limit_is_refused_without_a_walk(tmp_path, monkeypatch):
    path = packed(tmp_path / "a.sgy", np.ones((41, 60)), 60)
    monkeypatch.setattr("geoacoustic.io.segy.layout.MAX_TRACES", 41)
    assert len(SegyFile(path)) == 41
    monkeypatch.setattr("geoacoustic.io.segy.layout.MAX_TRACES", 40)
    with pytest.raises(InputError, match="more than 40 traces") as refusal:
        SegyFile(path)
    assert refusal.traceback[-1].name == "_check_length"
    data = bytearray(path.read_bytes())
    struct.pack_into(">i", data, 3268, 60 + 4 * 2**16)
    path.write_bytes(data)
    with pytest.raises(InputError, match="262,204 samples"):
        SegyFile(path)
