"""pandas' Series and DataFrames as a spec's values by label. They are known by their attributes."""

from __future__ import annotations

import logging
import math
import re
from collections import Counter
from typing import Any, Iterable, Iterator, Mapping

from ._model import Message

BY_OUTCOME = ("values", "weights", "probabilities")  # of a block, with an entry for each outcome
BY_POSITION = ("labels", "columns", "between", "config", "outputs", "urls", "reuse")
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].*)?)?")
logger = logging.getLogger("tailopt")


def is_table(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "index")


def _is_frame(value: Any) -> bool:
    return is_table(value) and value.ndim == 2


def _text(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _labels(index: Iterable[Any], where: str) -> list[str] | None:
    """pandas' default, which counts from 0, is no labels."""
    labels = [_text(label) for label in index]
    if labels == [str(place) for place in range(len(labels))]:
        return None
    for label, count in Counter(labels).most_common(1):
        if count > 1:
            raise ValueError(f"{where} has the label {label!r} {count} times; each must differ")
    return labels


def _numbers(series: Any, where: str) -> list[float]:
    try:
        if series.dtype.kind in "mMc":
            raise TypeError
        numbers: list[float] = series.to_numpy(dtype=float, na_value=math.nan).tolist()
    except (TypeError, ValueError):
        raise TypeError(f"{where} holds values that are not numbers; if they are dates or names, "
                        "make them the index, with set_index") from None
    return numbers


def _rows(frame: Any, where: str) -> list[list[float]]:
    columns = [_numbers(column, f"the column {name!r} of {where}")
               for name, column in frame.items()]
    return [list(row) for row in zip(*columns)]


def _keyed(labels: list[str] | None, values: list[Any]) -> Any:
    return values if labels is None else dict(zip(labels, values))


def _by_label(table: Any, where: str) -> Any:
    if not _is_frame(table):
        return _keyed(_labels(table.index, where), _numbers(table, where))
    columns = _labels(table.columns, where)
    rows = [_keyed(columns, row) for row in _rows(table, where)]
    return _keyed(_labels(table.index, where), rows)


# ---- Outcomes ----

def _in_order_of(series: Any, table: Any, where: str) -> Any:
    if not is_table(table):
        if _labels(series.index, where):
            logger.warning("%s is taken by position, since the outcomes have no index", where)
        return series
    index = table.index
    if series.index.equals(index) or _labels(series.index, where) is None:
        return series
    if len(series) != len(index) or not index.is_unique or not index.isin(series.index).all():
        raise ValueError(f"{where} must have the same index as the outcomes, in any order")
    return series.loc[index]


def _is_dated(index: Any) -> bool:
    if index.inferred_type == "string":
        return all(ISO_DATE.fullmatch(str(label)) for label in index)
    return index.inferred_type in ("datetime64", "datetime", "date", "period")


def _date_order(index: Any, where: str) -> list[int]:
    """`transform` and `last` take the oldest row to be the first."""
    if not _is_dated(index):
        return list(range(len(index)))
    if not index.is_unique:
        logger.warning("%s has the date %s more than once", where, index[index.duplicated()][0])
    return list(index.argsort(kind="stable"))


def _choose_columns(frame: Any, block: Message, where: str) -> Any:
    """By name, or failing that by position."""
    if block.get("columns") is None:
        return frame
    names = [_text(name) for name in frame.columns]
    wanted = list(block["columns"])
    wanted += [name for name in map(block.get, BY_OUTCOME)
               if isinstance(name, str) and name not in wanted]
    places = []
    for column in wanted:
        if _text(column) in names:
            places += [place for place, name in enumerate(names) if name == _text(column)]
        elif column in range(len(names)):
            places.append(column)
        else:
            raise ValueError(f"{where} has no column {column!r}, only {names}")
    return frame.iloc[:, places]


def _with_outcomes(block: Message, where: str) -> Message:
    """An index is no data: it only orders the rows, and finds their weights."""
    table = block.get("rows", block.get("values"))
    if "rows" in block and _is_nested(table) and is_table(table[0]):
        table = type(table[0].to_frame())(table).reset_index(drop=True)  # which aligns the rows
    order = _date_order(table.index, where) if is_table(table) and "rows" in block else None
    for key in BY_OUTCOME:
        given: Any = block.get(key)
        if is_table(given):
            given = _in_order_of(given, table, f"{where}/{key}")
            given = block[key] = _numbers(given, f"{where}/{key}")
        if order and not isinstance(given, str) and hasattr(given, "__len__"):
            block[key] = [given[i] for i in order] if len(given) == len(order) else given
    if order is not None and _is_frame(table):
        frame = _choose_columns(table, block, f"{where}/rows").iloc[order]
        block["rows"] = _rows(frame, f"{where}/rows")
        block["columns"] = _labels(frame.columns, f"{where}/rows")
    elif order is not None:
        block["rows"] = [[number] for number in _numbers(table.iloc[order], f"{where}/rows")]
    return block


# ---- A whole spec ----

def _is_nested(value: Any) -> bool:
    """Whether it is a list that may have labels within it."""
    return isinstance(value, (list, tuple)) and any(
        isinstance(item, Mapping) or is_table(item) for item in (*value[:1], *value[-1:]))


def _converted(value: Any, path: tuple[object, ...], by_position: bool) -> Any:
    where = "".join(f"/{key}" for key in path)
    is_named_by_user = "constants" in path or "coefficients" in path
    if path and path[-1] in BY_POSITION and not is_named_by_user:
        is_pandas = is_table(value) or hasattr(value, "inferred_type")
        return [_text(label) for label in value] if path[-1] == "labels" and is_pandas else value
    if is_table(value):
        if by_position:
            return _rows(value, where) if _is_frame(value) else _numbers(value, where)
        return _by_label(value, where)
    if isinstance(value, Mapping):
        if len(path) == 2 and path[0] == "uncertainty":
            value = _with_outcomes(dict(value), where)
        return {key: _converted(item, (*path, key), by_position) for key, item in value.items()}
    if _is_nested(value):
        return [_converted(item, (*path, i), by_position) for i, item in enumerate(value)]
    return value


def _tables_in(value: Any) -> Iterator[Any]:
    if is_table(value):
        yield value
    elif isinstance(value, Mapping) or _is_nested(value):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _tables_in(item)


def _has_labelled_block(spec: Mapping[str, Any]) -> bool:
    blocks = [block for key in ("variables", "uncertainty") if _is_nested(spec.get(key))
              for block in spec[key] if isinstance(block, Mapping)]
    return any(key in ("labels", "columns", "dataset") or isinstance(value, Mapping)
               for block in blocks for key, value in block.items() if value is not None)


def _has_nothing_to_match(spec: Mapping[str, Any], converted: Mapping[str, Any]) -> bool:
    """Whether the only labels are those of Series that agree, and name no blocks."""
    tables = list(_tables_in([{}, spec.get("objective"), spec.get("constraints"),
                              spec.get("simulators")]))
    if not tables or any(map(_is_frame, tables)) or _has_labelled_block(converted):
        return False
    orders = {tuple(labels) for table in tables if (labels := _labels(table.index, "a Series"))}
    names = {block.get("name") for block in converted.get("variables") or ()
             if isinstance(block, Mapping)}
    return len(orders) == 1 and not names & set(*orders)


def with_labels(spec: Mapping[str, Any]) -> Any:
    """The spec with each Series and DataFrame as objects by label."""
    converted = _converted(spec, (), False)
    if not _has_nothing_to_match(spec, converted):
        return converted
    logger.warning("no block of the spec has labels, so its Series are taken by position")
    return {**converted, **{key: _converted(spec[key], (key,), True)
                            for key in ("objective", "constraints", "simulators") if key in spec}}


def as_csv(table: Any) -> bytes:
    """With its index only if that holds dates."""
    frame = table if _is_frame(table) else table.to_frame()
    frame = frame.set_axis([_text(name) for name in frame.columns], axis=1)
    text: str = frame.to_csv(index=_is_dated(frame.index), index_label="date")
    return text.encode()
