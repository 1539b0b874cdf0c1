import jax
import numpy as np

from jaxasr.search.product import Chain, log_priors
from jaxasr.search.stationary import pdf_chain
from tests.search.test_inference import GivenScores, random_hmm


def test_factored_posteriors_match_hmmlearn_on_the_full_product():
    generator = np.random.default_rng(0)
    first, second = (
        Chain(generator.dirichlet(np.ones(n)), generator.dirichlet(np.ones(n), n)) for n in (3, 5)
    )
    scores = generator.normal(0, 3, (50, 3, 5))
    peer = GivenScores(15)
    peer.startprob_, peer.transmat_ = map(np.kron, first, second)
    posteriors = jax.nn.softmax((scores + log_priors(first, second, scores, 40)).reshape(50, 15))
    np.testing.assert_allclose(posteriors[:40], peer.predict_proba(scores[:40].reshape(40, 15)), atol=1e-5)


def test_the_stationary_distribution_is_the_leading_eigenvector():
    graph, _, transitions = random_hmm(7, seed=1)
    values, vectors = np.linalg.eig(transitions.T)
    leading = vectors[:, values.real.argmax()].real
    chain = pdf_chain(graph, 7)
    np.testing.assert_allclose(chain.initial, leading / leading.sum(), atol=1e-5)
    np.testing.assert_allclose(chain.transitions, transitions, atol=1e-5)
