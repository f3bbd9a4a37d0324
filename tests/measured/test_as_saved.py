"""Channels as other tools save them."""

import sys

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from channel_samples import normal
from helpers import relative

import ris_lib as ris
from ris_lib.measured.channels import as_channels

G = normal(3, 8, 17, 12)
EXPECTED = as_channels(G).g


def hdf5(path, arrays, **options):
    with h5py.File(path, "w", **options) as file:
        for name, values in arrays.items():
            file[name] = values
    return path


@pytest.mark.parametrize(
    "real, imag",
    [
        ("g_real", "g_imag"),
        ("g/real", "g/imag"),
        ("gRe", "gIm"),
        ("real_g", "imag_g"),
        ("G_I", "G_Q"),
    ],
)
def test_a_real_and_an_imaginary_part_make_one_channel(tmp_path, real, imag):
    loaded = ris.load_channels(hdf5(tmp_path / "a.h5", {real: G.real, imag: G.imag}))
    assert relative(loaded.g, EXPECTED) < 1e-12 and loaded.unused == ()


def test_a_layout_names_the_whole_or_one_part(tmp_path):
    path = hdf5(tmp_path / "a.h5", {"H_re": G.real.T, "H_im": G.imag.T})
    assert relative(ris.load_channels(path, "g=H(tap, path, antenna, user)").g, EXPECTED) < 1e-12
    assert not ris.load_channels(path, "g=H_re(tap, path, antenna, user)").g.imag.any()


@pytest.mark.parametrize(
    "arrays",
    [
        {"V": normal(64, 50, 3), "hd": normal(50, 3), "F": np.fft.fft(np.eye(50))},
        {"a": G.real, "b": G.imag},
        {"H1": G.real[0], "H2": G.imag[0]},
        {"H": normal(8, 3), "W": normal(8, 4)},
        {"H": normal(8, 8), "H2": normal(8, 8)},
        {"H1": normal(8, 3), "H2": normal(4, 8), "F": normal(8, 8)},
    ],
    ids=["a DFT", "unnamed parts", "real hops", "a precoder", "either way round", "one too many"],
)
def test_what_a_file_does_not_settle_is_listed_and_not_guessed(tmp_path, arrays):
    with pytest.raises(ValueError) as caught:
        ris.load_channels(hdf5(tmp_path / "a.h5", arrays))
    assert "layout=" not in str(caught.value)
    assert all(f"{name} {x.shape}" in str(caught.value) for name, x in arrays.items())


def test_netcdf_is_unpacked_and_its_gaps_are_named(tmp_path):
    def save(real):
        parts = {"g_real": (list("kmrl"), real), "g_imag": (list("kmrl"), G.imag)}
        packing = {"dtype": "i2", "scale_factor": 2e-4, "add_offset": 0.5, "_FillValue": -32768}
        encoding = dict.fromkeys(parts, packing)
        xr.Dataset(parts).to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=encoding)
        return tmp_path / "a.nc"

    assert relative(ris.load_channels(save(G.real)).g, EXPECTED) < 1e-4
    with pytest.raises(ValueError, match="g_real lacks 1 value.*missing"):
        ris.load_channels(save(np.where(G.real == G.real.max(), np.nan, G.real)))


@pytest.mark.parametrize("size", [512, 1024, 16384])
def test_a_user_block_of_any_size(tmp_path, size):
    path = hdf5(tmp_path / "a.h5", {"g": G}, userblock_size=size)
    assert relative(ris.load_channels(path).g, EXPECTED) < 1e-12


def netcdf(path, dtype, values, form="NETCDF4", **attributes):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, size in zip("kmrl", values.shape, strict=True):
            file.createDimension(name, size)
        variable = file.createVariable("g", dtype, tuple("kmrl"))
        variable.setncatts(attributes)
        variable[...] = values
    return path


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    "dtype, attributes",
    [("f4", {}), ("i2", {"scale_factor": 0.5}), ("i1", {"_Unsigned": "True"})],
)
def test_netcdf_is_read_as_its_library_reads_it(tmp_path, form, dtype, attributes):
    values = np.arange(1.0, 241).reshape(2, 3, 5, 8)
    values[values == 129] = 1  # a byte's default fill value
    loaded = ris.load_channels(netcdf(tmp_path / "a.nc", dtype, values, form, **attributes))
    assert relative(loaded.g, as_channels(values).g) < 1e-6


@pytest.mark.parametrize("dtype, attributes", [("i2", {"scale_factor": 1e-3}), ("i8", {})])
def test_one_masked_value_is_refused(tmp_path, dtype, attributes):
    values = np.ma.masked_equal(G.real, G.real.max())
    with pytest.raises(ValueError, match="g lacks 1 value"):
        ris.load_channels(netcdf(tmp_path / "a.nc", dtype, values, **attributes))


def test_xarrays_complex_numbers(tmp_path):
    xr.Dataset({"g": (list("kmrl"), G)}).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    assert relative(ris.load_channels(tmp_path / "a.nc").g, EXPECTED) < 1e-12


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    path = netcdf(tmp_path / "a.nc", "f4", G.real)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(ValueError, match="pip install netCDF4"):
        ris.load_channels(path)


@pytest.mark.parametrize("lost", [4, 2000, 8000])
@pytest.mark.parametrize("kind, first", [("f8", 8), ("i2", 8), ("i2", None)])
@pytest.mark.parametrize("version", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_a_netcdf_3_file_that_is_cut_off(tmp_path, version, kind, first, lost):
    import netCDF4

    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=version) as file:
        axes = [file.createDimension(f"axis{i}", n).name for i, n in enumerate([first, 8, 8, 8])]
        file.createVariable("g", kind, axes)[:8] = 1
    assert ris.load_channels(path).gain_db == pytest.approx(10 * np.log10(8))
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ValueError, match="truncated"):
        ris.load_channels(path)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_an_imaginary_part_whose_last_chunks_were_never_written(tmp_path, compression):
    import h5py

    shape, options = (4, 1, 1, 3, 5), {"chunks": (1, 1, 1, 2, 5), "compression": compression}
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["g_real"] = np.ones(shape)
        file.create_dataset("g_imag", shape, "f8", **options)[:2] = 1
    with pytest.raises(ValueError, match=r"g_imag lacks 30 .*never written.* 3, 4 of its axis 1"):
        ris.load_channels(path)
    with h5py.File(path, "a") as file:
        file["g_imag"][2:] = 0
    assert ris.load_channels(path).gain_db == pytest.approx(10 * np.log10(7.5))


def test_arrays_that_were_saved_one_after_another(tmp_path):
    with open(tmp_path / "a.npy", "wb") as file:
        for _ in range(3):
            np.save(file, np.ones((1, 1, 3, 4)))
    with pytest.raises(ValueError, match="more follows its first array"):
        ris.load_channels(tmp_path / "a.npy")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fill, written, cause",
    [(0, 0, "never written"), (-9, 2, "never written"), (0, 2, "some links")],
)
def test_hdf5_that_was_partly_written(tmp_path, fill, written, cause):
    import h5py

    with h5py.File(tmp_path / "a.h5", "w") as file:
        g = file.create_dataset("g", (2, 1, 3, 4), "f8", fillvalue=fill)
        if written:
            g[0], g[1, :, :written] = 1, 1
    with pytest.raises((ValueError, RuntimeWarning), match=cause):
        ris.load_channels(tmp_path / "a.h5")
