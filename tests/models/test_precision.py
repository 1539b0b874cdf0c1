import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxasr.acoustic import whisper
from jaxasr.errors import InputError
from jaxasr.models import precision
from jaxasr.runtime import batching, cache_folder, compilation_cache


def layers(*widths):
    generator = np.random.default_rng(0)
    return [
        whisper.Affine(*(generator.normal(size=x).astype(np.float32) for x in ((n, n), n))) for n in widths
    ]


def test_only_large_matrices_are_narrowed_and_their_products_stay_close(monkeypatch):
    monkeypatch.setenv(precision.VARIABLE, "bfloat16")
    large, small = precision.narrowed(published := layers(128, 64))
    assert [x.dtype for x in (*large, *small)] == [jnp.bfloat16, np.float32, np.float32, np.float32]
    for rows in (1, 20, 40):
        x = np.random.default_rng(1).normal(size=(rows, 128)).astype(np.float32)
        exact = x.astype(float) @ published[0].weight + published[0].bias
        found = batching.on_one_device(whisper.apply)(jax.device_put(large), x)
        assert found.dtype == np.float32
        assert 1e-4 < np.linalg.norm(found - exact) / np.linalg.norm(exact) < 1e-2


@pytest.mark.parametrize("rows", [1, 32, 40])
def test_a_product_makes_no_wide_copy_of_its_matrix(rows, monkeypatch):
    monkeypatch.delenv(precision.VARIABLE, raising=False)
    if precision.matrix_type() != jnp.bfloat16:
        pytest.skip("needs a processor that multiplies bfloat16")
    (layer,), needs = jax.device_put(precision.narrowed(layers(1024))), []
    with compilation_cache.setting(compilation_cache.NEEDS, needs):
        batching.on_one_device(whisper.apply)(layer, np.ones((rows, 1024), np.float32))
    assert 0 < needs[0] < layer.transposed.nbytes


def test_the_type_follows_the_processor_unless_it_is_asked_for(monkeypatch):
    monkeypatch.delenv(precision.VARIABLE, raising=False)
    monkeypatch.setattr(batching, "has_narrow_kernels", lambda: True)
    for features, expected in (("avx2 fma", np.float32), ("avx2 avx512_bf16", jnp.bfloat16)):
        monkeypatch.setattr(cache_folder, "processor", lambda x=features: x)
        assert precision.matrix_type() == expected
    monkeypatch.setenv(precision.VARIABLE, "float32")
    assert precision.matrix_type() == np.float32
    monkeypatch.setenv(precision.VARIABLE, "int3")
    with pytest.raises(InputError, match="JAXASR_PRECISION must be float32 or bfloat16"):
        precision.matrix_type()
