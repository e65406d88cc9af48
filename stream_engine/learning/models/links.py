"""A trained link predictor, and its file.

The file is a numpy `.npz` archive without pickles: `header` holds JSON, and `nodes` and `labels` the vectors.
"""

import io
import zlib
from collections.abc import Mapping, Sequence
from zipfile import BadZipFile, is_zipfile

import msgspec
import numpy as np
from scipy.special import expit

from stream_engine.arrays import Bools, Floats, Ints, where
from stream_engine.errors import InputError
from stream_engine.learning.models.embeddings import Embeddings, Kind

VERSION = 1


class _Versioned(msgspec.Struct):
    version: int


class ModelHeader(_Versioned):
    """A link's score is the sigmoid of `slope * fit + intercept`. `thresholds` has one for each label."""

    kind: Kind
    nodes: list[str]
    labels: list[str]
    slope: float
    intercept: float
    thresholds: list[float]


class LinkModel:
    """Scores links between named nodes. It never changes."""

    def __init__(self, header: ModelHeader, embeddings: Embeddings) -> None:
        self._header = header
        self.embeddings = embeddings
        self.nodes: Mapping[str, int] = {name: code for code, name in enumerate(header.nodes)}
        self.labels: Mapping[str, int] = {name: code for code, name in enumerate(header.labels)}

    def score(self, left: Sequence[str], right: Sequence[str], label: str | None, at_ms: Ints | None = None) -> Floats:
        """From 0 to 1, or NaN for a node or label that was not trained. With no label, the best over all labels."""
        src, dst = codes_of(left, self.nodes), codes_of(right, self.nodes)
        scores = np.full(len(src), np.nan)
        known = where((src >= 0) & (dst >= 0))
        for code in self._label_codes(label):
            fits = self.embeddings.fits(src[known], np.full(len(known), code), dst[known])
            scores[known] = np.fmax(scores[known], expit(self._header.slope * fits + self._header.intercept))
        return scores

    def threshold(self, label: str | None) -> float:
        """With no label, the strictest of the labels' thresholds."""
        return max((self._header.thresholds[code] for code in self._label_codes(label)), default=1.0)

    def holds(self, src: Sequence[str], label: str, dst: Sequence[str]) -> Bools:
        """What `model(x, y, 'label')` gives in a rule."""
        return self.score(src, dst, label) >= self.threshold(label)

    def _label_codes(self, label: str | None) -> Sequence[int]:
        if label is None:
            return range(len(self.labels))
        return [self.labels[label]] if label in self.labels else []

    def to_bytes(self) -> bytes:
        header = np.frombuffer(msgspec.json.encode(self._header), np.uint8)
        buffer = io.BytesIO()
        np.savez(buffer, header=header, nodes=self.embeddings.nodes, labels=self.embeddings.labels)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "LinkModel":
        """Raises `InputError` for anything but a whole model of this version."""
        try:
            header, embeddings = _read(data)
        except (BadZipFile, EOFError, KeyError, NotImplementedError, RuntimeError, ValueError, zlib.error) as error:
            raise InputError("The file is damaged, or is not a model. `stream-engine train` writes one.") from error
        return cls(header, embeddings)


def codes_of(names: Sequence[str], codes: Mapping[str, int]) -> Ints:
    """The code of each name, or -1."""
    return np.fromiter((codes.get(name, -1) for name in names), np.int64, len(names))


def _read(data: bytes) -> tuple[ModelHeader, Embeddings]:
    if not is_zipfile(io.BytesIO(data)):
        raise BadZipFile
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        text = archive["header"].tobytes()
        if (version := msgspec.json.decode(text, type=_Versioned).version) != VERSION:
            raise InputError(
                f"The model has format {version}, and this release reads {VERSION}. Upgrade stream-engine."
            )
        header = msgspec.json.decode(text, type=ModelHeader)
        nodes, labels = (np.ascontiguousarray(archive[name], np.float32) for name in ("nodes", "labels"))
    width = nodes.shape[-1]
    shapes = (len(header.nodes), width), (2 * len(header.labels), width), len(header.labels)
    if (nodes.shape, labels.shape, len(header.thresholds)) != shapes or width < 2 or width % 2:
        raise ValueError("the vectors do not match the header")
    return header, Embeddings(header.kind, nodes, labels)
