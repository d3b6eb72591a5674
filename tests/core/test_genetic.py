"""The genetic kernel, against a reference on Python integers and against the distributions that it states."""

import math
import random

import numpy as np
import pytest
from scipy.stats import chisquare

from calibrator_core.genetic import ADAPTATION, MUTATION, REPRODUCTION, Layout

WIDTHS = [[1], [32, 32], [5, 32, 31, 7], [31] * 7, [1, 2, 3, 32, 26, 1], [13] * 40]


def pack(integers, widths):
    return sum(integer << sum(widths[:place]) for place, integer in enumerate(integers))


def to_words(genomes, layout):
    words = [[genome >> 64 * word & 2**64 - 1 for word in range(layout.nwords)] for genome in genomes]
    return np.array(words, dtype=np.uint64)


def from_words(words):
    return [sum(word << 64 * place for place, word in enumerate(row)) for row in words.tolist()]


def reference_child(survivors, kind, widths, rng):
    def low(count):
        return math.floor((1 - math.sqrt(rng.random())) * count)

    first = low(len(survivors))
    if kind == MUTATION:
        return survivors[first] ^ 1 << math.floor(rng.random() * sum(widths))
    if kind == ADAPTATION:
        variable = math.floor(rng.random() * len(widths))
        return survivors[first] ^ 1 << sum(widths[:variable]) + low(widths[variable])
    while (second := low(len(survivors))) == first:
        pass
    coins = pack(rng.bit_generator.random_raw(-(-sum(widths) // 64)).tolist(), [64] * len(widths))
    return sum((survivors[second if coins >> bit & 1 else first] & 1 << bit) for bit in range(sum(widths)))


def breed(widths, survivors, kind, count=40_000):
    layout = Layout(widths)
    kinds = np.full(count, kind, dtype=np.uint8)
    return from_words(layout.breed(to_words(survivors, layout), kinds, np.random.PCG64(1)))


def favouring_low(count):
    """P(⌊(1 − √u) × count⌋ = k), from P(√u ≤ s) = s²."""
    return np.array([(1 - k / count) ** 2 - (1 - (k + 1) / count) ** 2 for k in range(count)])


def assert_follows(outcomes, probabilities):
    counts = np.bincount(outcomes, minlength=len(probabilities))
    assert chisquare(counts, np.asarray(probabilities) * len(outcomes)).pvalue > 1e-3


@pytest.mark.parametrize("widths", WIDTHS)
def test_integers_are_packed_without_gaps_and_read_back(widths):
    draw, layout = random.Random(1), Layout(widths)
    integers = [[draw.getrandbits(width) for width in widths] for _ in range(50)]
    integers += [[0] * len(widths), [2**width - 1 for width in widths]]
    genomes = to_words([pack(row, widths) for row in integers], layout)
    assert layout.decode(genomes).tolist() == integers
    assert layout.encode(np.array(integers)).tolist() == genomes.tolist()


@pytest.mark.parametrize("widths", WIDTHS)
def test_every_operator_matches_the_reference(widths):
    draw, layout = random.Random(2), Layout(widths)
    survivors = [draw.getrandbits(sum(widths)) for _ in range(7)]
    kinds = [MUTATION, REPRODUCTION, ADAPTATION] * 50
    children = layout.breed(to_words(survivors, layout), np.array(kinds, dtype=np.uint8), np.random.PCG64(3))
    rng = np.random.Generator(np.random.PCG64(3))
    assert from_words(children) == [reference_child(survivors, kind, widths, rng) for kind in kinds]


@pytest.mark.parametrize("kind", [MUTATION, ADAPTATION])
def test_selection_favours_the_best_linearly(kind):
    # Survivor k has 3k bits set, so one flip leaves it recognisable.
    children = breed([32], [2 ** (3 * k) - 1 for k in range(10)], kind)
    assert_follows([round(child.bit_count() / 3) for child in children], favouring_low(10))


def test_mutation_flips_one_bit_of_the_whole_genome_uniformly():
    children = breed([3, 32, 32, 9], [0, 0], MUTATION)
    assert {child.bit_count() for child in children} == {1}
    assert_follows([child.bit_length() - 1 for child in children], np.full(76, 1 / 76))


def test_adaptation_picks_a_variable_uniformly_and_favours_its_low_bits():
    widths = [3, 32, 32, 9]
    children = breed(widths, [0, 0], ADAPTATION)
    assert {child.bit_count() for child in children} == {1}
    expected = np.concatenate([favouring_low(width) / 4 for width in widths])
    assert_follows([child.bit_length() - 1 for child in children], expected)


def test_reproduction_keeps_shared_bits_and_draws_the_others_independently():
    shared, differing = 0b1010 << 40 | 1 << 66, [0, 31, 63, 64, 69]
    mask = sum(1 << bit for bit in differing)
    children = breed([32, 32, 6], [shared | 1, shared | mask ^ 1], REPRODUCTION)
    assert {child & ~mask for child in children} == {shared}
    outcomes = [sum((child >> bit & 1) << place for place, bit in enumerate(differing)) for child in children]
    assert_follows(outcomes, np.full(32, 1 / 32))


def test_reproduction_takes_two_different_parents():
    # Each survivor owns a block of 32 set bits, some of which all but surely reach its children.
    children = breed([32] * 3, [2**32 - 1 << 32 * k for k in range(3)], REPRODUCTION)
    absent = [[k for k in range(3) if not child >> 32 * k & 2**32 - 1] for child in children]
    assert {len(blocks) for blocks in absent} == {1}
    p = favouring_low(3)
    pairs = [p[a] * p[b] * (1 / (1 - p[a]) + 1 / (1 - p[b])) for a, b in [(1, 2), (0, 2), (0, 1)]]
    assert_follows([blocks[0] for blocks in absent], pairs)


def test_a_genome_without_bits_breeds_copies():
    assert breed([], [0, 0], MUTATION, 2) == breed([], [0, 0], ADAPTATION, 2) == [0, 0]


def test_wrong_shapes_and_values_are_refused():
    layout, source = Layout([32, 32, 4]), np.random.PCG64(0)
    genomes, kinds = np.zeros((2, 2), dtype=np.uint64), np.zeros(1, dtype=np.uint8)
    for message, call in [
        ("1 to 32 bits", lambda: Layout([33])),
        ("1 to 32 bits", lambda: Layout([0])),
        ("2 words", lambda: layout.decode(np.zeros((2, 1), dtype=np.uint64))),
        ("2 words", lambda: layout.breed(np.zeros((2, 3), dtype=np.uint64), kinds, source)),
        ("3 integers", lambda: layout.encode(np.zeros((1, 2), dtype=np.int64))),
        ("does not fit", lambda: layout.encode(np.array([[0, 0, 16]]))),
        ("does not fit", lambda: layout.encode(np.array([[-1, 0, 0]]))),
        ("two survivors", lambda: layout.breed(genomes[:1], kinds, source)),
        ("no kind", lambda: layout.breed(genomes, kinds + 3, source)),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
