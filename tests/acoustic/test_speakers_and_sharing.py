"""Speaker transforms, shared Gaussians, and accents."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from jaxasr.acoustic import cmllr, confusion, letters, sharing
from jaxasr.acoustic.baum_welch import Schedule, estimate_gmm
from jaxasr.acoustic.confusion import Segment
from jaxasr.acoustic.gaussians import Gmm


def test_cmllr_undoes_a_known_map():
    generator = np.random.default_rng(0)
    gmm = Gmm(np.zeros((1, 23)), generator.normal(0, 2, (1, 23, 4)), generator.uniform(0.3, 2, (1, 23, 4)))
    pdfs = generator.integers(0, 23, 20_000)
    clean = generator.normal(gmm.means[0, pdfs], gmm.variances[0, pdfs] ** 0.5)
    matrix, shift = np.eye(4) + generator.normal(0, 0.3, (4, 4)), generator.normal(size=4)
    statistics = cmllr.collect(gmm, cmllr.identity(4), (clean - shift) @ np.linalg.inv(matrix).T, pdfs)
    prior = cmllr.expected_statistics(gmm)
    np.testing.assert_allclose(cmllr.estimate(statistics, prior, 0), np.c_[matrix, shift], atol=0.04)
    np.testing.assert_allclose(cmllr.estimate(statistics, prior, 1e9), cmllr.identity(4), atol=1e-3)


@pytest.mark.parametrize("streams", [1, 3])
def test_shared_scores_are_the_mixtures_densities(streams):
    generator = np.random.default_rng(0)
    pool = Gmm(np.zeros((3, 5)), generator.normal(size=(3, 5, 6)), generator.uniform(0.5, 2, (3, 5, 6)))
    weights, codebooks = (
        generator.dirichlet(np.ones(5), (streams, 150)).swapaxes(1, 2),
        generator.choice(3, 150, p=[0.7, 0.2, 0.1]),
    )
    frames = generator.normal(size=(7, 6))
    densities = stats.norm.logpdf(frames[:, None, None], pool.means, pool.variances**0.5)[:, codebooks]
    by_stream = densities.reshape(7, 150, 5, streams, -1).sum(axis=4)
    expected = special.logsumexp(by_stream, axis=2, b=weights.T).sum(axis=2)
    found = sharing.shared_scores(sharing.in_blocks(weights, codebooks), [pool], frames.astype(np.float32), 7)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_sharing_lends_gaussians_and_prunes_idle_ones():
    generator, centres = np.random.default_rng(0), np.array([[0.0, 10.0], [-10.0, 50.0]])
    gmm = Gmm(np.log(np.full((2, 2), 0.5)), centres[..., None], np.ones((2, 2, 1)))
    # The second state is as often at the first one's 0 as at its own 10, and never at its 50.
    pdfs, frames = np.repeat([0, 0, 1, 1], 500), generator.normal(np.repeat([0, -10, 10, 0], 500))[:, None]
    schedule = Schedule(variance_floor=1e-3)
    moments, shared = sharing.share(gmm, np.zeros(2, int), frames, pdfs, frames, schedule)
    np.testing.assert_allclose(shared.weights[0, 0].T, [[0.5, 0, 0.5, 0], [0.5, 0.5, 0, 0]], atol=0.01)
    assert shared.weights[0, 0, 3].sum() == 0
    np.testing.assert_allclose(estimate_gmm(moments, schedule).means[:3, 0, 0], [0, 10, -10], atol=0.15)


def test_letters_are_aligned_with_their_phones():
    spelling = {"TH": "th", "AA": "a", "IY": "ee", "K": "ck", "T": "t", "S": "s"}
    lexicon = {
        "".join(map(spelling.get, p)): [p] for n in (2, 3) for p in itertools.permutations(spelling, n)
    }
    model = letters.train_letter_model(lexicon)
    assert letters.letters_of(model, "Theeckat", ["TH", "IY", "K", "AA", "T"]) == ["th", "ee", "ck", "a", "t"]
    assert len(letters.letters_of(model, "é", ["K", "ZH", "S"])) == 3


def test_planted_confusions_are_recovered_from_jittered_times():
    generator, found = np.random.default_rng(0), []
    planted = {"CH ch": [(("t", "S"), 0.7), (("S",), 0.3)], "IH i": [(("i",), 1.0)], "IH e": [(("e",), 1.0)]}
    for _ in range(200):
        spoken, native = [], []
        for index, unit in enumerate(generator.choice(list(planted), 5).tolist()):
            sequences, chances = zip(*planted[unit], strict=True)
            heard = sequences[generator.choice(len(chances), p=chances)]
            spoken.append(Segment(unit, 12 * index, 12 * index + 12))
            starts = np.linspace(0, 12, len(heard) + 1, dtype=int) + 12 * index + generator.integers(-2, 3)
            native += map(Segment, heard, starts, starts[1:])
        found += confusion.associate(spoken, native)
    rules = confusion.choose_rules(found, most=2, least_probability=0.1)
    for unit, own in planted.items():
        assert rules[unit] == [(list(heard), pytest.approx(chance, abs=0.06)) for heard, chance in own]
    assert sorted(heard for heard, _ in rules["IH"]) == [["e"], ["i"]]
