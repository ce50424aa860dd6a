import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

from splitmodel.linear.gram import Gram
from splitmodel.linear.packed import Packed
from splitmodel.linear.twins import Twins

rng = np.random.default_rng(0)


def blocks_and_others():
    """Blocks of three shapes that overlap, lone rows and empty ones, shuffled, with unsorted entries."""
    matrix = np.zeros((520, 150))
    for first, height, start, width in [
        (0, 150, 0, 50),
        (150, 150, 30, 50),
        (300, 120, 90, 60),
        (420, 60, 80, 20),
    ]:
        matrix[first : first + height, start : start + width] = rng.normal(size=(height, width))
    matrix[480 + np.arange(30), np.arange(30)] = 2.0
    matrix = matrix[rng.permutation(520)]
    lines = Packed.of(sp.csr_array(matrix))
    order = np.lexsort((rng.random(len(lines.data)), lines.owners()))
    return matrix, lines._replace(data=lines.data[order], indices=lines.indices[order])


def test_the_sets_are_those_of_equal_patterns():
    matrix, lines = blocks_and_others()
    twins = Twins.of(lines)
    assert sorted(twins.sizes) == [1] * 30 + [10, 60, 120, 150, 150]
    assert ((matrix != 0) == (matrix[twins.firsts[twins.sets]] != 0)).all()


def test_their_gram_matrix_whole_and_as_a_band():
    matrix, lines = blocks_and_others()
    gram, place = Gram(lines), np.arange(150)[::-1]
    for weights in rng.uniform(0.1, 2, (2, 520)):
        expected = (matrix.T * weights) @ matrix
        assert_allclose(gram.dense(weights), expected, atol=1e-10)
        for offset, found in enumerate(gram.band(weights, place, 59)):
            assert_allclose(found[: 150 - offset], expected[::-1, ::-1].diagonal(offset), atol=1e-10)
