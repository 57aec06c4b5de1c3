"""SEG-Y files keep every header byte, and segyio reads the same samples."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal
from segyio import su

from sktframe import io, psf
from sktframe.cli import main, restoring
from sktframe.io import formats, streaming
from sktframe.io.picture import Picture

CODES = {1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8"}
CODES |= {10: "u4", 11: "u2", 12: "u8", 16: "u1"}
CUBE = list(itertools.product((10, 12, 14), (7, 6, 5, 4)))
SAME = "--threshold 0 --sigma 1"


def save(name, traces, code=5, order="big", n_extended=0, places=(), dead=()):
    spec = segyio.spec()
    spec.tracecount, spec.samples = len(traces), range(traces.shape[1])
    spec.format, spec.endian, spec.ext_headers = code, order, n_extended
    with segyio.create(name, spec) as file:
        for number in range(1 + n_extended):
            file.text[number] = (bytes(range(1, 201)) * 16)[::-1]
        for number, trace in enumerate(traces):
            inline, crossline = places[number] if places else (0, 0)
            kind = 2 if number in dead else 1
            file.header[number] = {su.iline: inline, su.xline: crossline, su.trid: kind}
            file.trace[number] = trace.astype(file.dtype)
    return Path(name).read_bytes()


def samples(name, order="big"):
    with segyio.open(name, ignore_geometry=True, endian=order) as file:
        return file.trace.raw[:]


def headers(name, traces):
    content = np.fromfile(name, "u1")
    start = len(content) - traces.nbytes - 240 * len(traces)
    return content[:start].tobytes(), content[start:].reshape(len(traces), -1)[:, :240].tobytes()


def loaded(name):
    with formats.reading(Path(name)) as (picture,):
        return picture


def patch(name, position, content):
    with open(name, "rb+") as file:
        file.seek(position - 1)
        file.write(content)


@pytest.fixture
def waves():
    trace, time = np.indices((24, 40))
    return 50 * np.sin(0.6 * time + 0.2 * trace)


@given(
    st.data(), st.sampled_from(list(CODES)), st.sampled_from(["big", "little"]), st.integers(0, 2)
)
def test_only_the_samples_of_any_file_change(data, code, order, n_extended):
    shape = data.draw(arrays.array_shapes(min_dims=2, max_dims=2))
    elements = st.integers(-4000, 4000).map(lambda n: n / 8) if code == 1 else None
    old, new = (data.draw(arrays.arrays(CODES[code], shape, elements=elements)) for _ in "12")
    content = save("a.sgy", old, code, order, n_extended)
    picture = loaded("a.sgy")
    assert_array_equal(picture.pixels, old)
    formats.write(Path("b.sgy"), [picture], True)
    assert Path("b.sgy").read_bytes() == content
    picture.pixels[:] = new
    formats.write(Path("b.sgy"), [picture], True)
    assert_array_equal(samples("b.sgy", order), new)
    assert headers("b.sgy", new) == headers("a.sgy", old)


@given(
    arrays.arrays(
        st.sampled_from([*CODES.values(), "f2", ">i2"]),
        arrays.array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=4),
    )
)
def test_any_section_or_cube_is_written(data):
    formats.write(Path("a.sgy"), [Picture(data, "QYX"[-data.ndim :])], True)
    assert_array_equal(segyio.tools.cube("a.sgy").reshape(data.shape), data)
    assert_array_equal(loaded("a.sgy").pixels, data)


def test_unnormalised_and_tiny_ibm_floats_are_read_and_kept(sktframe, waves):
    save("a.sgy", waves, code=1)
    patch("a.sgy", 3841, bytes.fromhex("42000100 40000000 01100000 c276a000"))
    assert_array_equal(loaded("a.sgy").pixels[0, :4], [2**-8, 0, 0, -118.625])
    sktframe(f"denoise a.sgy b.segy {SAME}")
    assert Path("b.segy").read_bytes() == Path("a.sgy").read_bytes()


@pytest.mark.parametrize(
    ("places", "shape"),
    [
        (CUBE, (3, 4)),
        ([place[::-1] for place in CUBE], (3, 4)),
        ([(0, 0)] * 12, (12,)),
        ([(1, n) for n in range(12)], (12,)),
        (CUBE[:-1], (11,)),
        ([*CUBE[:-1], (14, 3)], (12,)),
        (list(itertools.product((1, 2, 9), range(4))), (12,)),
        ([place for place in CUBE for offset in range(2)], (24,)),
    ],
)
def test_only_a_regular_cube_is_a_volume(waves, places, shape):
    save("a.dat", waves[: len(places)], places=places)
    picture = loaded("a.dat")
    assert (picture.pixels.shape, picture.is_volume) == ((*shape, 40), len(shape) == 2)


def test_dead_traces_are_left_by_denoise_and_filled_by_inpaint(waves, rng, capsys):
    traces = (waves + rng.normal(0, 5, waves.shape)).astype("f4")
    traces[7], traces[15] = 0, 999
    save("a.sgy", traces, dead=[15])
    assert main(["denoise", "a.sgy", "b.sgy", "--sigma", "5"]) == 0
    assert "dead" not in capsys.readouterr().err
    assert_array_equal(samples("b.sgy")[[7, 15]], traces[[7, 15]])
    assert np.delete(samples("b.sgy") - waves, [7, 15], 0).std() < 4
    assert main(["inpaint", "a.sgy", "c.sgy"]) == 0
    assert "1 filled trace(s) in c.sgy are still flagged dead" in capsys.readouterr().err
    assert (samples("c.sgy") - waves)[[7, 15]].std() < 10
    assert_array_equal(np.delete(samples("c.sgy") - traces, [7, 15], 0), 0)
    assert headers("c.sgy", traces) == headers("a.sgy", traces)


def test_a_streamed_cube_is_replaced_in_place(sktframe, rng, monkeypatch):
    traces = rng.normal(0, 9, (120, 16))
    traces[31] = 0
    save("a.sgy", traces, places=list(np.ndindex(10, 12)))
    sktframe("denoise a.sgy b.sgy --sigma 9")
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 100)
    monkeypatch.setattr(streaming, "CHUNK_VALUES", 100)
    monkeypatch.setattr(restoring, "_WHOLE_VALUES", 100)
    sktframe("denoise a.sgy a.sgy --sigma 9 --overwrite")
    assert_allclose(samples("a.sgy"), samples("b.sgy"), atol=1e-3)
    assert not samples("a.sgy")[31].any()


def test_as_mask_and_psf(sktframe, waves):
    mask = np.zeros(waves.shape)
    mask[3:5, 20:23] = 1
    save("a.sgy", np.where(mask, 999, waves))
    save("mask.sgy", mask, code=8)
    sktframe("inpaint a.sgy b.sgy --mask mask.sgy")
    assert_array_equal(samples("b.sgy") != samples("a.sgy"), mask)
    sktframe("deblur b.sgy c.sgy --psf motion:5:30 --sigma 2 --save-psf psf.sgy")
    assert_allclose(samples("psf.sgy"), psf.motion(5, 30), atol=1e-7)
    sktframe("deblur b.sgy d.sgy --psf psf.sgy --sigma 2")
    assert_allclose(samples("d.sgy"), samples("c.sgy"), atol=1e-2)


def test_dead_traces_do_not_stop_a_conversion(sktframe, waves):
    waves[7] = 0
    save("a.sgy", waves)
    sktframe(f"denoise a.sgy b.nii {SAME}")
    assert_array_equal(loaded("b.nii").pixels, samples("a.sgy"))


def test_dropped_headers_are_named(waves, capsys):
    save("a.sgy", waves)
    assert main(f"denoise a.sgy b.npy {SAME}".split()) == 0
    assert "SEG-Y text, binary and trace headers" in capsys.readouterr().err
    assert_array_equal(np.load("b.npy"), samples("a.sgy"))


@pytest.mark.parametrize("end", [3000, 3600, 3700, -1])
def test_a_truncated_file_is_refused(refusal, waves, end):
    Path("a.sgy").write_bytes(save("a.sgy", waves)[:end])
    assert "truncated" in refusal("denoise a.sgy b.sgy")


@pytest.mark.parametrize(
    ("position", "content", "message"),
    [
        (3221, "7fff", "truncated"),
        (3221, "0000", "sample count"),
        (3501, "0200" + "00" * 26 + "00000002", "trailer"),
        (3505, "7fff", "truncated"),
        (3505, "ffff", "unstated number"),
        (3225, "0007", "3-byte"),
        (3501, "0200 0001 0000 00000001", "extra trace headers"),
        (3501, "0200 0001 0000 00000000 0000 0000000000000019", "truncated"),
    ],
)
def test_headers_that_are_refused(refusal, waves, position, content, message):
    save("a.sgy", waves)
    patch("a.sgy", position, bytes.fromhex(content))
    assert message in refusal("denoise a.sgy b.sgy")


@pytest.mark.parametrize(
    ("shape", "message"),
    [((9, 9, 3), "colour"), ((2, 2, 9, 9), "more than 3 axes"), ((2, 40000), "rows of more")],
)
def test_what_it_cannot_hold(refusal, shape, message):
    np.save("a.npy", np.zeros(shape, "u1"))
    assert f"SEG-Y files cannot hold {message}" in refusal("denoise a.npy b.sgy")


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("code", [-1, 3, 4, 6, 10, 21])
def test_auxiliary_traces_are_copied_and_reach_no_neighbour(sktframe, waves, code):
    waves[5] = 1e4 * np.eye(40)[9]
    waves[12] = 0
    save("a.sgy", waves)
    patch("a.sgy", 3600 + 5 * 400 + 29, code.to_bytes(2, "big", signed=True))
    for number, command in enumerate(["denoise --sigma 2 --refine none", "inpaint"]):
        assert "auxiliary traces copied" in sktframe(f"{command} a.sgy {number}.sgy")
        assert_array_equal(samples(f"{number}.sgy")[5], waves[5])
        assert abs(np.delete(samples(f"{number}.sgy"), 5, 0)).max() < 70
    picture = io.read("a.sgy")
    assert np.isnan(picture.data[5]).all()
    for name, load in {"b.sgy": samples, "b.npy": np.load}.items():
        io.write(name, np.ones(waves.shape), like=picture)
        assert_array_equal(load(name)[4:6], [np.ones(40), waves[5]])


def test_ibm_floats_keep_their_precision(rng):
    values = (rng.normal(size=(30, 40)) * 10.0 ** rng.integers(-20, 20, (30, 40))).astype("f4")
    save("a.sgy", np.ones_like(values), code=1)
    io.write("b.sgy", values, like=io.read("a.sgy"))
    assert_allclose(samples("b.sgy"), values, rtol=2**-20)
