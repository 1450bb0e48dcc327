"""Joining the shares of a study."""

import os
from collections.abc import Iterable

from jaxgap.errors import InputError
from jaxgap.results.loading import load
from jaxgap.results.studies.instance import Instance
from jaxgap.results.studies.result import StudyResult


def _rank(instance: Instance) -> tuple[bool, bool]:
    """Not by the error, since the sharper of two runs tends to be the higher."""
    return instance.result is None, bool(instance.doubts)


def merge(results: Iterable[StudyResult | str | os.PathLike[str]]) -> StudyResult:
    """One study from the results, or the saved results, of its shares. An instance that several hold counts once."""
    named = [
        (os.fspath(own), load(own)) if isinstance(own, str | os.PathLike) else (f"result {n + 1}", own)
        for n, own in enumerate([results] if isinstance(results, StudyResult | str | os.PathLike) else results)
    ]
    if not named:
        raise InputError("there is nothing to merge")
    kept: dict[str, tuple[tuple[int, int], Instance]] = {}
    wholes: dict[str, tuple[int, set[int]]] = {}  # for each study: how many instances it has, and those that are here
    keys: dict[str, str] = {}
    first = named[0][1]
    for name, result in named:
        if not isinstance(result, StudyResult) or not isinstance(first, StudyResult):
            raise InputError(f"{name} is not the result of a study")
        own, wanted = result._settings(), first._settings()
        if differing := next((key for key in own if key in wanted and own[key] != wanted[key]), None):
            values = f"{differing} {own[differing]}, and {named[0][0]} with {wanted[differing]}"
            raise InputError(f"{name} was run with {values}: only results of the same settings can be merged")
        whole = result.whole.get("name", name)
        places = wholes.setdefault(whole, (result.whole.get("count", 0), set()))[1]
        for row, instance in enumerate(result.instances):
            places.add(place := row if instance.place is None else instance.place)
            if instance.key and keys.setdefault(f"{whole} {place}", instance.key) != instance.key:
                raise InputError(f"{instance.file} is another problem in {name} than in an earlier result")
            order, key = ([*wholes].index(whole), place), keys.get(f"{whole} {place}", instance.file)
            if key in kept and kept[key][0][0] == order[0]:  # a study may list one problem twice
                key += f" {place}" * (kept[key][0] != order)
            order, earlier = kept.setdefault(key, (order, instance))
            kept[key] = order, min(earlier, instance, key=_rank)
    by_place = dict(sorted(kept.values(), key=lambda own: _rank(own[1]), reverse=True))
    missing = sum(max(count - len(places), 0) for count, places in wholes.values())
    remarks = [f"{missing} instances of the study are in none of these results."] * bool(missing)
    assert isinstance(first, StudyResult)
    merged = [by_place[order] for order in sorted(by_place)]
    return StudyResult._of(merged, first.min_gap, first.settings, first.whole if len(wholes) == 1 else {}, remarks)
