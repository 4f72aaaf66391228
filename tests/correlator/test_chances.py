import numpy as np
import pytest
from scipy.special import gammaincc, gammainccinv

from correlator.acquisition.chances import tail, threshold


@pytest.mark.parametrize("terms", [1, 2, 5, 80, 1000])
def test_chances_are_scipys_incomplete_gamma_function(terms):
    sums = np.array([0, 0.3, terms, 1.3 * terms + 40, 1e9])
    np.testing.assert_allclose(tail(sums, terms), gammaincc(terms, sums), rtol=1e-9)
    for chance in (0.5, 1e-2, 1e-14):
        assert threshold(terms, chance) == pytest.approx(gammainccinv(terms, chance), rel=1e-6)


def test_each_sum_has_its_own_number_of_cells_and_none_is_certain():
    np.testing.assert_allclose(
        tail(np.array([2.0, 2.0, 2.0]), np.array([0, 1, 2])), [1, np.exp(-2), 3 * np.exp(-2)]
    )
