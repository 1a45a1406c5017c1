import base64
import re

import imageio.v3 as iio
import numpy as np

from noiseest import estimate


def test_a_result_shows_its_sentence_its_table_and_its_map(noisy):
    result = estimate(noisy)
    page = result._repr_html_()
    assert f"standard deviation of {result.std:.4g}" in page
    assert f"<td>gray</td><td>{result.std:.4g}</td>" in page
    assert iio.imread(base64.b64decode(re.search(r'base64,(.*?)"', page)[1])).std() > 0
    assert "<img" not in estimate(noisy, aggregate="geometric")._repr_html_()


def test_a_channels_name_stays_text(noisy):
    result = estimate(np.dstack([noisy, noisy[::-1]]), channel_axis=-1)
    object.__setattr__(result.channels[0], "name", "<script>")
    assert "<script>" not in result._repr_html_()
