import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
import writers as w
from astropy.io import fits
from PIL import Image

from noiseest import estimate
from noiseest.images.metadata import from_tags, moment
from noiseest.images.reading import open_image

CAMERA = {
    "make": "=Maker",
    "model": "Body 7",
    "iso": 3200,
    "exposure_time": 0.01,
    "taken": "2024-05-06T07:08:09+02:00",
}


def exif():
    tags = Image.Exif()
    tags.update({271: "=Maker", 272: "Body 7 \0", 315: "The Artist"})
    tags.get_ifd(0x8769).update({34855: 3200, 33434: 0.01, 36867: "2024:05:06 07:08:09", 36881: "+02:00"})
    tags.get_ifd(0x8825)[1] = "N"
    return tags.tobytes()


@pytest.mark.parametrize("extension", ["jpg", "png", "webp", "tif", "heic"])
def test_exif_is_read_from_any_format(extension, noisy, tmp_path):
    if extension == "heic":
        pytest.importorskip("pillow_heif").register_heif_opener()
    Image.fromarray(noisy).save(path := tmp_path / f"a.{extension}", exif=exif())
    with open_image(str(path)) as raster:
        assert raster.metadata == CAMERA


def test_it_reaches_the_csv_as_text(run, noisy):
    Image.fromarray(noisy).save("a.png", exif=exif())
    (row,) = csv.DictReader(io.StringIO(run("estimate", "a.png", "--format", "csv").stdout))
    assert (row["make"], row["iso"], row["taken"]) == ("'=Maker", "3200", CAMERA["taken"])
    assert float(row["mean"]) == pytest.approx(noisy.mean(), abs=0.01)
    assert "Artist" not in run("estimate", "a.png").stdout


def test_fits_states_its_unit(noisy, tmp_path):
    cards = {
        "INSTRUME": "Cam",
        "EXPTIME": 30.0,
        "DATE-OBS": "2020-01-02",
        "TIME-OBS": "03:04:05.6",
        "BUNIT": "adu",
    }
    fits.writeto(tmp_path / "a.fits", noisy, fits.Header(cards | {"OBSERVER": "Somebody"}))
    wanted = {"model": "Cam", "exposure_time": 30, "taken": "2020-01-02T03:04:05", "unit": "adu"}
    assert estimate(tmp_path / "a.fits", quick=True).metadata == wanted


def test_dicom_states_no_patient(run, noisy):
    tags = {"Modality": "CT", "RescaleSlope": 1, "RescaleIntercept": -1000, "ExposureTime": 500}
    people = {"PatientName": "Phantom^Water", "PatientBirthDate": "19500101", "InstitutionName": "Somewhere"}
    Path("a.dcm").write_bytes(
        w.dicom(noisy.astype("u2"), **tags, **people, StudyDate="20260103", StudyTime="0815")
    )
    (record,) = run("estimate", "a.dcm").records
    wanted = {"exposure_time": 0.5, "taken": "2026-01-03T08:15:00", "modality": "CT", "unit": "HU"}
    assert record["metadata"] == wanted and "Water" not in json.dumps(record)
    assert "(in HU" in run("estimate", "a.dcm", "--format", "text").stdout


@pytest.mark.parametrize("text", ["0000:00:00 00:00:00", "    :  :     :  :  ", "2024:13:01 00:00:00", "", 7])
def test_a_date_that_is_none_is_left_out(text):
    assert moment(text) is None


def test_odd_tags():
    assert from_tags({34855: (65535, 0), 34866: 102400, 33434: np.nan, 271: b"\0\0"}) == {"iso": 102400}
    assert from_tags({34855: 65535}) == {"iso": 65535}
    names = {271: "相机".encode().decode("latin-1"), 272: "Café"}  # as Pillow gives UTF-8 and Latin-1
    assert from_tags(names) == {"make": "相机", "model": "Café"}


@pytest.mark.parametrize(("kind", "iso"), [(1, 80000), (2, 90000), (3, 100000), (4, 80000), (6, 90000)])
def test_a_high_iso_is_the_one_that_its_type_names(kind, iso):
    assert from_tags({34855: 65535, 34864: kind, 34865: 80000, 34866: 90000, 34867: 100000}) == {"iso": iso}


@pytest.mark.parametrize(
    "tags",
    [
        {"ExposureTime": 3, "ExposureTimeInuS": "3400"},
        {"ExposureTime": 3, "ExposureTimeInms": 3.4},
        {"SharedFunctionalGroupsSequence": w.item(CTExposureSequence=w.item(ExposureTimeInms=3.4))},
    ],
)
def test_dicom_exposure_time_in_its_finest_form(noisy, tags):
    with open_image(w.dicom(noisy, **tags)) as raster:
        assert raster.metadata["exposure_time"] == 0.0034
