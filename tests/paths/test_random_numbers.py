"""The numbers behind all paths depend only on their place, and are independent and exact."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from sktime_bin._markov.distributions import StudentT
from sktime_bin._paths.random_numbers import RandomNumbers, _fill_uniform


def split_mix(state, count):
    """Yield the numbers of Vigna's splitmix64.c."""
    for _ in range(count):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        yield z ^ z >> 31


def test_the_generator_is_split_mix():
    assert next(split_mix(0, 1)) == 0xE220A8397B1DCDAF
    key = 2**64 - 5
    found = np.empty((3, 50))
    _fill_uniform(np.uint64(key), 0, 0, found)
    bits = [list(split_mix(state, 50)) for state in split_mix(key, 3)]
    assert_array_equal(found, ((np.array(bits, dtype=np.uint64) >> 12) + 0.5) / 2**52)


def test_a_number_depends_only_on_its_place():
    whole = RandomNumbers.seeded(2**80, 20).normal(range(6), 3)
    part = RandomNumbers.seeded(2**80, 4, first_path=7).normal(range(2, 5), 3)
    assert_array_equal(part, whole[2:5, 7:11])


def test_seeds_streams_periods_paths_and_columns_are_independent():
    n = 50_000
    sources = [RandomNumbers.seeded(seed, 2 * n) for seed in (0, 1)]
    sources += [sources[0].stream(0), sources[0].stream(1), sources[0].stream(0, 0)]
    scores = np.concatenate([source.normal(range(3), 2) for source in sources])
    samples = scores.reshape(len(scores), n, 4).swapaxes(1, 2).reshape(-1, n)
    assert stats.kstest(samples.ravel(), "norm").pvalue > 1e-6
    for power in 1, 2:
        assert np.abs(np.corrcoef(samples**power) - np.eye(len(samples))).max() < 6 / n**0.5


@pytest.mark.parametrize("df", [2.05, 5.0, 500.0])
def test_student_errors_have_their_distribution(df):
    errors = StudentT({"df": df}).draw(RandomNumbers.seeded(0, 200_000), range(2), 1)
    assert stats.kstest(errors.ravel(), stats.t(df, scale=(1 - 2 / df) ** 0.5).cdf).pvalue > 1e-6
