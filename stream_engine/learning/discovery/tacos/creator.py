"""A generative model of paths. It stands in for the thesis's GAN and LSTM.

A path is a sentence whose words are roles, one of them marked as the trigger. The next word is drawn from those that
followed the whole sentence so far in training, or now and then from those that followed just its last word. So the
model repeats what it was taught, and splices it into what it was not.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import accumulate
from random import Random
from typing import TypeAlias

from stream_engine.learning.discovery.tacos.patterns import PathBody
from stream_engine.questions.projections import reverse

NOVELTY = 0.15
"""The chance that a word is drawn by the last word alone."""

_Word: TypeAlias = tuple[int, bool]
_Context: TypeAlias = tuple[_Word, ...]
_START, _END = (-1, False), (-2, False)


class Creator:
    def __init__(self, weights: Mapping[PathBody, float], random: Random) -> None:
        """Train on weighted paths, each read in both directions."""
        followers: defaultdict[_Context, defaultdict[_Word, float]] = defaultdict(lambda: defaultdict(float))
        for path, weight in weights.items():
            words = [(role, place == path.trigger) for place, role in enumerate(path.roles)]
            for reading in (words, [(reverse(role), marked) for role, marked in reversed(words)]):
                sentence = (_START, *reading, _END)
                for place in range(1, len(sentence)):
                    followers[sentence[:place]][sentence[place]] += weight
                    followers[sentence[place - 1 : place]][sentence[place]] += weight
        self._random = random
        self._next = {context: (list(words), list(accumulate(words.values()))) for context, words in followers.items()}

    def propose(self, lengths: range) -> PathBody | None:
        """Draw a sentence. It is `None` if that is no path of such a length."""
        sentence: _Context = (_START,)
        while self._next and len(sentence) <= lengths[-1] + 1:
            faithful = sentence in self._next and self._random.random() >= NOVELTY
            words, weights = self._next[sentence if faithful else sentence[-1:]]
            (word,) = self._random.choices(words, cum_weights=weights)
            if word == _END:
                triggers = [place for place, (_, marked) in enumerate(sentence[1:]) if marked]
                if len(triggers) == 1 and len(sentence) - 1 in lengths:
                    return PathBody(tuple(role for role, _ in sentence[1:]), triggers[0]).upright()
                break
            sentence += (word,)
        return None
