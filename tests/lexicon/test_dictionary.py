"""The dictionary that is searched as text, against a `dict` of the same lines."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxasr.lexicon import dictionary
from jaxasr.lexicon.dictionary import Dictionary, cmudict

WORDS = st.text("ab'é", min_size=1, max_size=4)
VARIANTS = st.lists(st.lists(st.sampled_from(["A", "BB"]), min_size=1, max_size=4), min_size=1, max_size=3)


@given(st.dictionaries(WORDS, VARIANTS, min_size=1), st.text("abA\t\n", max_size=4), st.integers(1, 40))
def test_it_finds_its_words_and_nothing_else_wherever_the_pages_end(entries, other, page):
    text = "\n".join(f"{word}\t{','.join(map(' '.join, entries[word]))}" for word in sorted(entries))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(dictionary, "_PAGE", page)
        searched = Dictionary(text)
    assert dict(searched) == entries and len(searched) == len(entries)
    assert searched.get(other) == entries.get(other) and (other in searched) == (other in entries)


def test_the_packaged_words_are_sorted_as_the_search_needs():
    words = list(cmudict())
    assert words == sorted(set(words)) and len(words) > 100_000
