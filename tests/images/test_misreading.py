"""Files that hold more than their main image, or that bend their standard."""

import io
from itertools import cycle

import numpy as np
import OpenEXR
import pydicom
import pytest
import tifffile
import writers as w
from astropy.io import fits
from PIL import Image, ImageOps

from noiseest import ReadError, estimate
from noiseest.images.reading import open_image


def read(data, **options):
    with open_image(data, **options) as raster:
        return raster.axes, np.squeeze([raster.load(index).pixels for index in range(raster.count)])


def exr_parts(**parts):
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    return w.through_path(
        OpenEXR.File([OpenEXR.Part(dict(header), c, name) for name, c in parts.items()]).write
    )


def test_exr_reads_the_picture_or_asks(rng):
    first, second = rng.random((2, 16, 24), "f4")
    for data in (
        exr_parts(depth={"Z": second}, rgba={"Y": first}),
        w.exr(**{"View.Combined.Y": first, "View.AO.Y": second}),
        w.exr(Y=first, Z=second),
    ):
        np.testing.assert_array_equal(read(data)[1], first)
    np.testing.assert_array_equal(read(data, layer="Z")[1], second)
    with pytest.raises(ReadError, match="layer=: albedo, diffuse"):
        read(w.exr(**{"albedo.Y": first, "diffuse.Y": second}))
    with pytest.raises(ReadError, match="max_pixels="):
        read(exr_parts(depth={"Z": second}, rgba={"Y": first}), max_pixels=first.size)


def test_deep_exr_is_named():
    samples = np.empty((8, 8), object)
    samples.fill(np.zeros(3, "f4"))
    header = {"compression": OpenEXR.ZIPS_COMPRESSION, "type": OpenEXR.deepscanline}
    with pytest.raises(ReadError, match="is deep"):
        read(w.through_path(OpenEXR.File(header, {"Y": samples}).write))


def extensions(*parts):
    return w.fits_file(
        fits.PrimaryHDU(), *(fits.ImageHDU(pixels, fits.Header(tags)) for pixels, tags in parts)
    )


def test_fits_weights_are_never_pooled_with_the_image(rng):
    image, weights = rng.normal(0, 0.01, (16, 24)), rng.normal(1e4, 500, (16, 24))
    np.testing.assert_array_equal(read(extensions((weights, {"IMAGETYP": "invvar"}), (image, {})))[1], image)
    for data in (
        extensions((image, {}), (weights, {})),
        extensions((image, {"BUNIT": "e"}), (image, {"BUNIT": "s"})),
    ):
        with pytest.raises(ReadError, match=r"layer=: 1 \(16, 24\), 2"):
            read(data)
        np.testing.assert_array_equal(read(data, layer="1")[1], image)


@pytest.mark.parametrize(
    ("first", "second", "axes"),
    [
        ({"CCDCHIP": 1}, {"CCDCHIP": 2}, "CYX"),
        ({"EXTNAME": "SCI"}, {"EXTNAME": "SCI"}, "CYX"),
        ({"EXTNAME": "SCI", "SAMPTIME": 1}, {"EXTNAME": "SCI", "SAMPTIME": 2}, "FYX"),
        ({}, {}, "FYX"),
    ],
)
def test_fits_chips_are_channels_and_readouts_exposures(noisy, first, second, axes):
    assert read(extensions((noisy, first), (noisy, second)))[0] == axes


def test_a_spectral_cube_has_channels(noisy):
    assert read(extensions((np.stack([noisy] * 2), {"CTYPE3": "FREQ-LSR"})))[0] == "CYX"


def test_the_scenes_of_an_ome_tiff_are_not_joined(noisy):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, ome=True) as file:
        for offset, name in enumerate(["left", "right"]):
            file.write(np.stack([noisy + offset] * 2), metadata={"axes": "TYX", "Name": name})
    with pytest.raises(ReadError, match=r"layer=: left .* right"):
        read(buffer.getvalue())
    np.testing.assert_array_equal(read(buffer.getvalue(), layer="right")[1], [noisy + 1] * 2)


def enhanced_mr(noisy, depths, parts="M", echoes="1"):
    """Each frame is told by a letter of each string, which is repeated as needed. Its pixels hold its number."""
    groups = [
        w.item(
            PlanePositionSequence=w.item(ImagePositionPatient=[0, 0, int(depth)]),
            MRImageFrameTypeSequence=w.item(ComplexImageComponent={"M": "MAGNITUDE", "P": "PHASE"}[part]),
            MREchoSequence=w.item(EffectiveEchoTime=float(echo)),
        )[0]
        for depth, part, echo in zip(depths, cycle(parts), cycle(echoes))
    ]
    pixels = np.stack([np.full_like(noisy, index) for index in range(len(depths))])
    return w.dicom(pixels, Modality="MR", PerFrameFunctionalGroupsSequence=groups)


@pytest.mark.parametrize(
    ("depths", "parts", "echoes", "axes", "channels"),
    [
        ("0101", "M", "1", "FZYX", "0000"),
        ("0011", "M", "1", "ZFYX", "0000"),
        ("0000", "M", "1", "FYX", "0000"),
        ("0123", "M", "1", "ZYX", "0000"),
        ("00110011", "M", "1", "FZFYX", "00000000"),  # label and control, each twice
        ("0101", "MMPP", "1", "CZYX", "0011"),
        ("0011", "M", "12", "ZCYX", "0101"),
        ("00001111", "MP", "1", "ZFCYX", "01010101"),
        ("00110011", "MMMMPPPP", "12", "CZCYX", "01012323"),
        ("010101", "MMMMPP", "1", "CZYX", "001122"),  # the phase of only one of two exposures
        ("010", "MMP", "1", "CYX", "012"),
    ],
)
def test_enhanced_dicom_states_its_axes(noisy, depths, parts, echoes, axes, channels):
    with open_image(enhanced_mr(noisy, depths, parts, echoes)) as raster:
        assert raster.axes == axes
        places = {raster.load(i).pixels[0, 0, 0]: raster.position(i) for i in range(raster.count)}
    assert [places[frame].channel for frame in range(len(depths))] == list(map(int, channels))
    if "Z" in axes:
        assert [places[frame].depth for frame in range(len(depths))] == list(map(int, depths))


def test_enhanced_mr_names_its_channels(noisy):
    with open_image(enhanced_mr(noisy, "0000", "MMPP", "25")) as raster:
        assert raster.band_names == tuple(
            f"{part}, TE {echo} ms" for part in ("magnitude", "phase") for echo in (2, 5)
        )


@pytest.mark.parametrize(
    ("cards", "rows", "colours"),
    [
        ({"BAYERPAT": "RGGB"}, 16, "RGGB"),
        ({"BAYERPAT": "RGGB", "XBAYROFF": 1}, 16, "GRBG"),
        ({"COLORTYP": "BGGR", "YBAYROFF": 1}, 16, "GRBG"),
        ({"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}, 16, "GBRG"),
        ({"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}, 17, "RGGB"),
        ({"BAYERPAT": "NONE"}, 16, None),
    ],
)
def test_fits_states_its_mosaic(noisy, cards, rows, colours):
    with open_image(extensions((noisy[:rows], cards))) as raster:
        assert (raster.mosaic and raster.mosaic.colours) == colours


def test_a_calibrated_fits_mosaic_keeps_its_fractions(rng, tmp_path):
    stds = np.array([[0.016, 0.01], [0.01, 0.02]])
    fits.writeto(
        tmp_path / "a.fits", rng.normal(0.1, np.tile(stds, (96, 96))), fits.Header({"BAYERPAT": "RGGB"})
    )
    found = {channel.name: channel.std for channel in estimate(tmp_path / "a.fits").channels}
    assert found == pytest.approx({"red": 0.016, "green 1": 0.01, "green 2": 0.01, "blue": 0.02}, rel=0.04)


def test_compressed_dicom_without_its_types(noisy):
    jpeg = w.pillow(noisy, "JPEG")
    data = pydicom.dcmread(io.BytesIO(w.encapsulated(noisy, 50, [jpeg])))
    options = {"implicit_vr": True, "little_endian": True, "force_encoding": True}
    implicit = w.saved(lambda file: pydicom.dcmwrite(file, data, **options))
    np.testing.assert_array_equal(read(implicit)[1], read(jpeg)[1])


@pytest.mark.parametrize("orientation", range(1, 9))
def test_avif_is_turned_as_viewers_show_it(noisy, orientation):
    tags = Image.Exif()
    tags[274] = orientation
    data = w.pillow(noisy, "AVIF", exif=tags.tobytes(), quality=100, speed=10)
    shown = ImageOps.exif_transpose(Image.open(io.BytesIO(data))).convert("L")
    np.testing.assert_allclose(np.atleast_3d(read(data)[1])[..., 0], shown, atol=1)


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_animated_avif_gives_every_frame(noisy, mode):
    more = [Image.fromarray(noisy + step).convert(mode) for step in (20, 40)]
    data = w.pillow(noisy, "AVIF", mode, save_all=True, append_images=more, speed=10)
    np.testing.assert_allclose([frame.mean() for frame in read(data)[1]], [120, 140, 160], atol=1.5)
    with pytest.raises(ReadError, match="max_pixels="):
        read(data, max_pixels=2 * noisy.size)


def test_a_tiff_tag_of_an_unknown_type_is_skipped(noisy):
    data = bytearray(w.tiff(noisy, extratags=[(50000, "H", 1, 7)]))
    data[tifffile.TiffFile(io.BytesIO(data)).pages.first.tags[50000].offset + 2] = 99
    np.testing.assert_array_equal(read(bytes(data))[1], noisy)


def test_mrc_without_its_stamp(noisy):
    data = bytearray(w.mrc(noisy.astype("f4")))
    data[208:216] = bytes(8)
    np.testing.assert_array_equal(read(bytes(data))[1], noisy)


def test_added_noise_keeps_the_slices_in_fits(run, rng):
    volume = rng.integers(0, 99, (16, 24, 5), "i2")
    assert run("add-noise", "-", "a.fits", "--sigma", 0, input=w.nifti(volume)).exit_code == 0
    np.testing.assert_array_equal(fits.getdata("a.fits"), np.moveaxis(volume, 2, 0))


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_damaged_exif_costs_no_image(noisy, kind):
    options = {"lossless": True, "dpi": (300, 300)}
    damaged = w.pillow(noisy, kind, exif=b"Exif\0\0no TIFF header", **options)
    np.testing.assert_array_equal(read(damaged)[1], read(w.pillow(noisy, kind, **options))[1])


def test_stray_bytes_between_the_segments_of_a_jpeg_are_passed_over(noisy):
    data = w.pillow(noisy, "JPEG")
    padded = data.replace(b"\xff\xdb", b"\0\0\0\xff\xdb", 1)
    np.testing.assert_array_equal(read(padded)[1], Image.open(io.BytesIO(data)))
