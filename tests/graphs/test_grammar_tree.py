"""Small random grammars against the enumeration of their sentences, as automata and in the beam search."""

import itertools
import math

import numpy as np
import pytest

from jaxasr.errors import InputError
from jaxasr.graphs import lexical_tree
from jaxasr.graphs.grammar_tree import grammar_tree
from jaxasr.lexicon.automaton import Arc, Automaton, TooLarge, with_reward
from jaxasr.search import beam
from tests.lexicon.test_grammars import of_rules
from tests.search.test_beam import (
    FRAMES,
    LM_WEIGHT,
    PENALTY,
    STAY,
    WORDS,
    align_all,
    every_sentence,
    pronunciations,
    scores,
    search,
)

LONGEST = 6


def best_of(*languages):
    best = {}
    for sentence, weight in itertools.chain(*(language.items() for language in languages)):
        best[sentence] = max(weight, best.get(sentence, -math.inf))
    return best


def joined(first, second):
    pairs = itertools.product(first.items(), second.items())
    return best_of(*({a + b: x + y} for (a, x), (b, y) in pairs if len(a + b) <= LONGEST))


def repeated(language):
    result = {(): 0.0}
    for _ in range(LONGEST):
        result = best_of(result, joined(result, language))
    return result


def random_expansion(generator, depth, rules):
    """Its text, and the weight of each of its sentences of up to LONGEST words."""
    kind = generator.integers(9) if depth else generator.choice([0, 0, 0, 0, 0, 1])
    if kind == 0:
        return (word := generator.choice(WORDS)), {(word,): 0.0}
    if kind == 1:
        return list(rules.items())[generator.integers(len(rules))]
    (a, first), (b, second) = (random_expansion(generator, depth - 1, rules) for _ in range(2))
    if kind == 2:
        return f"(/4/ {a} | /1/ {b})", best_of(first, joined({(): math.log(1 / 4)}, second))
    if kind == 3:
        return f"({a} | {b} {{tag}})", best_of(first, second)
    if kind == 4:
        return f"[{a}]", best_of(first, {(): 0.0})
    if kind == 5:
        return (
            (f"({a})*", repeated(first))
            if generator.integers(2)
            else (f"({a})+", joined(first, repeated(first)))
        )
    return f"({a} {b})", joined(first, second)


def random_grammars(count):
    for seed in range(count):
        generator, rules = np.random.default_rng(seed), {"<NULL>": {(): 0.0}, "<VOID>": {}}
        (step, steps), (end, ends) = (random_expansion(generator, 1, rules) for _ in range(2))
        rules["<loop>"] = joined(repeated(joined({("a",): 0.0}, steps)), ends)
        text, language = random_expansion(generator, 3, {**rules, "<loop> ": rules["<loop>"]})
        grammar = of_rules(f"public <main> = {text}; <loop> = a {step} (<loop> {{more}}) | {end};")
        try:
            _ = grammar.compiled
        except InputError as error:
            assert "empty" in str(error) and not any(language)
        else:
            yield seed, grammar, {x: weight if x else 0.0 for x, weight in language.items()}


def test_the_automaton_and_the_parser_have_exactly_the_enumerated_sentences():
    for _, grammar, language in random_grammars(150):
        (arcs, finals), words = grammar.compiled
        found, paths = {}, {((), 0): 0.0}
        for _ in range(LONGEST + 1):
            found = best_of(found, *({x: weight} for (x, node), weight in paths.items() if node in finals))
            steps = ((x, weight, arc) for (x, node), weight in paths.items() for arc in arcs[node])
            paths = best_of(
                *({((*x, words[arc.label].text), arc.target): w + arc.weight} for x, w, arc in steps)
            )
        assert found == pytest.approx(language, abs=2e-3)
        short = [x for size in range(4) for x in itertools.product(WORDS, repeat=size)]
        assert [bool(grammar.meaning(x)) for x in short] == [x in language for x in short]


def test_only_arcs_on_no_cycle_are_rewarded():
    arcs = [[Arc(0, 1)], [Arc(1, 2, -1.0), Arc(2, 3, -1.0)], [Arc(3, 1)], [Arc(4, 3)]]
    rewarded = with_reward(Automaton(arcs, frozenset([3])), 3.0).arcs
    assert [arc.weight for own in rewarded for arc in own] == [3.0, -1.0, 2.0, 0.0, 0.0]


def test_a_network_past_the_limit_is_refused(monkeypatch):
    automaton, tokens = of_rules(f"<w> = {' | '.join(WORDS)}; public <a> = {'<w> ' * 20};").compiled
    arguments = automaton, [x.text for x in tokens], pronunciations(True), STAY
    states = np.count_nonzero(grammar_tree(*arguments).arc_count)
    for most in (states // 2, 1):  # the second is passed before the network is whole
        monkeypatch.setattr(lexical_tree, "MOST_STATES", most)
        with pytest.raises(TooLarge):
            grammar_tree(*arguments)


def test_the_search_finds_the_best_sentence_with_pauses_variants_and_context_across_words():
    (sentences, graphs), compared = every_sentence(), 0
    for seed, grammar, language in random_grammars(30):
        acoustic = dict(zip(sentences, np.asarray(align_all(graphs, scores(seed))), strict=True))
        totals = {
            x: acoustic[x] + LM_WEIGHT * w - PENALTY * len(x) for x, w in language.items() if x in acoustic
        }
        if totals:
            automaton, tokens = grammar.compiled
            tree = grammar_tree(automaton, words := [x.text for x in tokens], pronunciations(True), STAY)
            trellis, *ending = search(tree, scores(seed), FRAMES, 1024, LM_WEIGHT, PENALTY)
            state, _, score, parent = (np.asarray(x)[:FRAMES] for x in trellis)
            times, places = np.nonzero((parent[1:] >= 1024) & (score[1:] > -1e6))
            assert tree.arc_count[
                state[times, parent[1:][times, places] - 1024]
            ].all()  # none left a dead end
            path = beam.best_path(trellis, *ending)
            labels = tree.word[np.asarray(path.states)[:FRAMES][np.asarray(path.entered)[:FRAMES]]]
            assert path.score == pytest.approx(max(totals.values()), abs=5e-3)
            assert totals[tuple(words[x] for x in labels[labels >= 0])] == pytest.approx(
                float(path.score), abs=5e-3
            )
            compared += 1
    assert compared > 15
