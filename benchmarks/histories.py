"""The histories that discovery and forecasts are measured on."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream_engine.formats.files.loading import load
from stream_engine.formats.messages.columns import concatenate, from_rows, take
from stream_engine.formats.messages.times import TimeFormat
from stream_engine.formats.messages.updates import INSERT_EDGE, Updates
from stream_engine.formats.tables.options import ReadOptions

HOUR_MS = 3_600_000


class Splits(NamedTuple):
    train: Updates
    valid: Updates
    test: Updates | None

    def history_for(self, split: str) -> Updates:
        return self.train if split == "valid" else concatenate([self.train, self.valid])


def events(rows: list[tuple[str, str, str, int]]) -> Updates:
    return from_rows([(INSERT_EDGE, src, label, dst, t_ms, None, None, None, None) for src, label, dst, t_ms in rows])


def icews(folder: Path) -> Splits:
    options = ReadOptions(times=TimeFormat("h"), columns="src,label,dst,t,_")
    train, valid, test = (sorted(folder.glob(f"{split}.txt*")) for split in Splits._fields)
    return Splits(load(train, options), load(valid, options), load(test, options) if test else None)


def movielens(folder: Path) -> Splits:
    """Users and films share ids in the file, so each gets a prefix."""
    ratings = load([folder / "ratings.csv"], ReadOptions(columns="src,dst,rating,t", label="rates"))
    named = replace(ratings, src=[f"user{id}" for id in ratings.src], dst=[f"film{id}" for id in ratings.dst])
    return split_by_time(named)


def split_by_time(updates: Updates) -> Splits:
    """The first 80% of the events, the next 10% and the rest. No time is in two of them."""
    order = updates.t_ms.argsort(kind="stable")
    times_ms = updates.t_ms[order]
    cuts = times_ms.searchsorted(times_ms[[len(order) * 8 // 10, len(order) * 9 // 10]])
    return Splits(*(take(updates, rows) for rows in np.split(order, cuts)))


def yearly_facts(seed: int = 0, people: int = 1000, years: int = 40) -> Splits:
    """Synthetic careers, with each fact stated again every year that it holds.

    People change employer now and then, often to their spouse's, and then mostly move to the employer's city.
    """
    random = np.random.default_rng(seed)
    firms, cities = people // 10, people // 25
    size = 1 / np.arange(1, firms + 1)
    seat, spouse = random.integers(cities, size=firms), np.arange(people) ^ 1
    employer, home = random.choice(firms, people, p=size / size.sum()), random.integers(cities, size=people)
    wedding = random.integers(-years, 2 * years, people // 2).repeat(2)
    rows = []
    for year in range(years):
        t_ms, married = int(np.datetime64(str(1980 + year), "ms").astype(int)), wedding <= year
        home = np.where(random.random(people) < 0.5, seat[employer], home)
        offer = random.choice(firms, people, p=size / size.sum())
        offer = np.where(married & (random.random(people) < 0.5), employer[spouse], offer)
        employer = np.where(random.random(people) < 0.12, offer, employer)
        rows += [(f"p{person}", "works_for", f"f{firm}", t_ms) for person, firm in enumerate(employer)]
        rows += [(f"p{person}", "lives_in", f"c{city}", t_ms) for person, city in enumerate(home)]
        rows += [(f"p{person}", "married_to", f"p{spouse[person]}", t_ms) for person in np.flatnonzero(married)]
        rows += [(f"f{firm}", "based_in", f"c{city}", t_ms) for firm, city in enumerate(seat)]
    return split_by_time(events(rows))


def planted(seed: int, *, nodes: int, labels: int, noise: int, rules: int, copies: int, size: int = 6) -> Updates:
    """Random events over 100 hours, and `copies` of each of some random paths of `size` nodes.

    The events of a copy lie within an hour. Nine times in ten, a link between its ends follows within the next.
    """
    random = np.random.default_rng(seed)
    ends, times_ms = random.integers(nodes, size=(noise, 2)), random.integers(100 * HOUR_MS, size=noise)
    rows = list(zip(ends[:, 0], random.integers(labels, size=noise), ends[:, 1], times_ms, strict=True))
    for _ in range(rules):
        *body, head = random.integers(labels, size=size)
        turned, ranks = random.random(size - 1) < 0.5, random.permutation(size - 1)
        for _ in range(copies):
            path, start_ms = random.choice(nodes, size, replace=False), random.integers(98 * HOUR_MS)
            path_ms = start_ms + np.sort(random.integers(HOUR_MS, size=size - 1))[ranks]
            for place, label in enumerate(body):
                rows.append((path[place + turned[place]], label, path[place + 1 - turned[place]], path_ms[place]))
            if random.random() < 0.9:
                rows.append((path[0], head, path[-1], path_ms.max() + random.integers(1, HOUR_MS)))
    return events([(f"n{src}", f"l{label}", f"n{dst}", int(t_ms)) for src, label, dst, t_ms in rows])
