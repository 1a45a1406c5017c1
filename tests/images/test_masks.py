"""A mask covers the voxels on which a viewer shows it, in whichever order its file stores them."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import writers as w

from noiseest import InputError, estimate
from noiseest.images.inputs import opened
from noiseest.images.masks import frame_masks
from noiseest.images.reading import read_mask
from noiseest.settings import MAX_PIXELS, Settings

AFFINE = np.array([[-0.25, 0, 0, -10], [0, -0.5, 0, -20], [0, 0, 3, 0], [0, 0, 0, 1]])
TURNS = [[0, 1], [1, 1], [2, 1]], [[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, -1]]


@pytest.fixture
def volume(run, rng):
    """Zeros and ones, along x, y and z, which lie in a.nii and in the series in scans."""

    def saved(*shape):
        values = rng.integers(0, 2, shape).astype("u2")
        nibabel.save(nibabel.Nifti1Image(values, AFFINE), "a.nii")
        Path("scans").mkdir()
        for z, page in enumerate(values.T):
            tags = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [10, 20, 3 * z]}
            Path(f"scans/{z}.dcm").write_bytes(w.dicom(page.copy(), PixelSpacing=[0.5, 0.25], **tags))
        return values

    return saved


def covers_the_ones(image, mask, axes=None):
    with opened(image, Settings(series=image == "scans", axes=axes), MAX_PIXELS) as raster:
        masks = frame_masks(raster, read_mask(mask, MAX_PIXELS))
        return all(np.array_equal(masks(n), raster.load(n).pixels) for n in range(raster.count))


@pytest.mark.parametrize("shape", [(6, 6, 6), (7, 6, 5)])
@pytest.mark.parametrize("image", ["a.nii", "scans"])
def test_a_mask_in_any_orientation(volume, image, shape):
    volume(*shape)
    for turn in TURNS:
        nibabel.save(nibabel.load("a.nii").as_reoriented(np.array(turn)), "mask.nii")
        for axes in (None, "ZYX", "YXZ", "YZX", "TYX"):
            assert covers_the_ones(image, "mask.nii", axes), (turn, axes)


def test_one_slice_serves_all_and_the_identity_is_no_place(volume):
    values = volume(6, 6, 5)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), "bare.nii")
    nibabel.save(nibabel.Nifti1Image(values[..., 3], AFFINE), "slice.nii")
    assert covers_the_ones("a.nii", "bare.nii") and covers_the_ones("scans/3.dcm", "slice.nii")


@pytest.mark.parametrize("change", [np.eye(4, k=3) / 4, np.diag([0, 0, 1, 0])])
def test_a_mask_that_lies_elsewhere_is_refused(run, volume, change):
    nibabel.save(nibabel.Nifti1Image(volume(20, 20, 5), AFFINE + change), "mask.nii")
    with pytest.raises(InputError, match="does not lie on the image"):
        estimate("a.nii", mask="mask.nii")
    assert "does not lie on the image" in run("denoise", "a.nii", "b.nii", "--mask", "mask.nii").stderr
    assert "does not lie on the image" in run("repeats", "a.nii", "a.nii", "--mask", "mask.nii").output
