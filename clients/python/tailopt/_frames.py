"""The labels, numbers and dates of a Series or a DataFrame, which are known by their attributes."""

from __future__ import annotations

import math
import re
from collections import Counter
from typing import Any, Container, Iterable

ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
OTHER_DATE = re.compile(r"(19|20)\d{6}|(\d{1,4}|[A-Za-z]{3,9})[-/. ]+\w{1,9}[-/., ]+\d{1,4}( .*)?")


def is_table(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "index")


def is_frame(value: Any) -> bool:
    return is_table(value) and value.ndim == 2


def text_of(label: Any, between: str = " ") -> str:
    return between.join(map(str, label)) if isinstance(label, tuple) else str(label)


def _counting(length: int) -> list[str]:
    return [str(place) for place in range(length)]


def is_shuffled(index: Iterable[Any]) -> bool:
    """Whether it is pandas' default in another order, as after sort_values."""
    labels = [text_of(label) for label in index]
    default = _counting(len(labels))
    return labels != default and set(labels) == set(default)


def labels_of(index: Iterable[Any], where: str, numbered: Container[int] = ()) -> list[str] | None:
    """pandas' default, which counts from 0, is no labels unless its length is in `numbered`."""
    labels = [text_of(label) for label in index]
    if labels == _counting(len(labels)) and len(labels) not in numbered:
        return None
    for label, count in Counter(labels).most_common(1):
        if count > 1:
            raise ValueError(f"{where} has the label {label!r} {count} times; each must differ")
    return labels


def numbers_of(series: Any, where: str) -> list[float]:
    try:
        if series.dtype.kind in "mMc":
            raise TypeError
        numbers: list[float] = series.to_numpy(dtype=float, na_value=math.nan).tolist()
    except (TypeError, ValueError):
        raise TypeError(f"{where} holds values that are not numbers; if they are dates or names, "
                        "make them the index, with set_index") from None
    return numbers


def rows_of(frame: Any, where: str) -> list[list[float]]:
    columns = [numbers_of(column, f"the column {name!r} of {where}")
               for name, column in frame.items()]
    return [list(row) for row in zip(*columns)]


def is_dated(index: Any) -> bool:
    """Whether it holds dates that sort from the oldest to the newest."""
    if index.inferred_type == "string":
        return all(ISO_DATE.fullmatch(str(label)) for label in index)
    return index.inferred_type in ("datetime64", "datetime", "date", "period")


def looks_dated(index: Any) -> bool:
    """Whether it holds dates in any form, such as 12/31/2024, on any of its levels."""
    return any(is_dated(level) or all(OTHER_DATE.fullmatch(str(label)) for label in level)
               for level in map(index.get_level_values, range(index.nlevels)))


def as_csv(table: Any) -> bytes:
    """With its index only if that holds dates. Two levels of labels are joined as in a dataset."""
    frame = table if is_frame(table) else table.to_frame()
    frame = frame.set_axis([text_of(name, ": ") for name in frame.columns], axis=1)
    levels = map(frame.index.get_level_values, range(frame.index.nlevels))
    heads = ["date" if looks_dated(level) else level.name or "name" for level in levels]
    text: str = frame.to_csv(index=looks_dated(frame.index), index_label=heads)
    return text.encode()
