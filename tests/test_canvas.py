"""The report's axes and fits."""

import numpy as np
import pytest
from scipy import stats

from foamadapt.reporting import distribution
from foamadapt.reporting.canvas import BLUE, Axis, Picture, Style


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "values",
    [[0], [5.5], [5.5774, 5.5775], [1e5, 1e5 + 1e-3], [-3e-9, 2e-9], [1e-14, 1], [3, 9, np.inf]],
)
def test_an_axis_holds_its_values_and_its_labels_are_true(values, log):
    axis = Axis.round(values, log=log)
    places, texts = zip(*axis.marks(5), strict=True)
    assert 2 <= len(set(texts)) == len(texts) <= 7
    np.testing.assert_allclose(axis.fractions([float(text) for text in texts]), places, atol=1e-3)
    assert 0 < axis.fractions(values[0]) < 1
    picture = Picture(200)
    picture.chart(axis, axis).plot(values, values, Style(BLUE, "--", "o"), "größe")
    assert picture.data_url().startswith("data:image/png")


def test_the_fits_are_those_of_greatest_likelihood():
    values = np.random.default_rng(0).gamma(0.7, 1e-6, 500)
    for fit, law in zip(distribution.fits(values), (stats.weibull_min, stats.gamma), strict=True):
        shape, _, scale = law.fit(values * 1e6, floc=0)
        assert (fit.shape, fit.scale * 1e6) == pytest.approx((shape, scale), rel=1e-3)
