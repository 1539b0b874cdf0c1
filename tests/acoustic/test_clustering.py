import numpy as np

from jaxasr.acoustic import clustering


def test_an_ergodic_hmm_is_recovered():
    generator = np.random.default_rng(0)
    means, transitions = (
        np.array([[-6.0, 0], [0, 5], [6, 0]]),
        np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0.4, 0, 0.6]]),
    )
    states = [0]
    for _ in range(5000):
        states.append(generator.choice(3, p=transitions[states[-1]]))
    vectors = means[states] + generator.normal(0, [0.5, 1.0], (len(states), 2))
    mixture = clustering.fit_mixture(vectors, 3)
    order = np.argsort(mixture[1][:, 0])
    np.testing.assert_allclose(mixture[1][order], means, atol=0.1)
    np.testing.assert_allclose(mixture[2], [[0.25, 1.0]] * 3, rtol=0.15)
    np.testing.assert_allclose(
        clustering.ergodic_chain(mixture, [vectors]).transitions[order][:, order], transitions, atol=0.03
    )


def test_more_gaussians_than_frames_stay_finite():
    assert all(np.isfinite(x).all() for x in clustering.fit_mixture(np.ones((3, 4), np.float32), 8))
