"""`stream-engine train`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from stream_engine.cli.console import note, warn, write_json
from stream_engine.errors import InputError
from stream_engine.settings import Files, FileSettings

BARELY_TRAINED_F1 = 0.7
"""Saying yes to everything scores 0.67 when half of the examples are true."""


class TrainSettings(FileSettings):
    files: Files
    out: Path = Field(description="The model file to write.")
    kind: Literal["complex", "simple"] = Field(default="complex", description="ComplEx or SimplE.")
    dimensions: int = Field(default=512, description="How many numbers describe a node.")
    epochs: int = Field(default=100, description="The most passes over the links. It stops once they no longer help.")
    penalty: float = Field(default=0.01, description="The weight of the N3 penalty, against overfitting.")
    seed: int = Field(default=0, ge=0, description="The seed of the random choices.")
    examples: list[Path] = Field(
        default=[], description='Records, of which those with "model_agrees": false are learned too. May be repeated.'
    )
    valid: Path | None = Field(default=None, description="Links to validate on. Without it, some are held out.")
    negatives: Path | None = Field(default=None, description="False links to calibrate on. Without it, made up.")
    test: Path | None = Field(default=None, description="Links to report MRR on at the end. They decide nothing.")


def main(settings: TrainSettings) -> None:
    """Train a link predictor that rules can call, and print its figures as JSON.

    A file may also hold records, as --examples does. Times, ids and attributes of edges play no part.
    The model is frozen: it is false for nodes that come later.
    """
    from stream_engine.cli.graphs import load_links
    from stream_engine.language.printer import format_model
    from stream_engine.learning.models.examples import disputed_links, has_records
    from stream_engine.learning.models.loading import declare_model
    from stream_engine.learning.models.pinning import replace_keeping
    from stream_engine.learning.models.training import TrainingOptions, rank_links, train

    options = TrainingOptions(settings.kind, settings.dimensions, settings.epochs, settings.penalty, settings.seed)
    held_out = (settings.valid, settings.negatives, settings.test)
    _check_out(settings.out, [*settings.files, *settings.examples, *filter(None, held_out)])
    of_records = [*filter(has_records, settings.files), *settings.examples]
    of_links = [path for path in settings.files if path not in of_records]
    links, examples = load_links(of_links, settings) if of_links else [], disputed_links(of_records, settings.graph)
    if of_records:
        (note if examples else warn)(
            f"The records have {len(examples):,} link{'s' * (len(examples) != 1)} with which a model disagreed."
        )
    valid, negatives, test = (load_links([path], settings) if path else None for path in held_out)
    if test == []:
        raise InputError(f"{settings.test} has no edges to test on. Check the file.")

    model, report = train(
        links,
        options,
        examples=examples,
        valid=valid,
        negatives=negatives,
        on_epoch=lambda epoch, mrr: note(f"epoch {epoch}: validation MRR {mrr:.3f}"),
    )
    if kept := replace_keeping(settings.out, model.to_bytes()):
        note(f"The model that was there is now {kept}, for rules that pin it.")
    if report["f1"] < BARELY_TRAINED_F1:
        warn(f"The model hardly tells true links from false ones (F1 {report['f1']:.2f}). It may need more links.")
    note(f"Declare it in a rule file beside it: {format_model(declare_model(settings.out, settings.out.parent))}")
    write_json({**report, **({"test": rank_links(model, test, [*links, *examples, *(valid or [])])} if test else {})})


def _check_out(out: Path, inputs: list[Path]) -> None:
    """Before the training, not after it."""
    if not out.parent.is_dir() or (out.exists() and not out.is_file()):
        raise InputError(f"Cannot write {out}. Give --out the name of a file in a folder that exists.")
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"{out} is an input. Give --out another name.")
