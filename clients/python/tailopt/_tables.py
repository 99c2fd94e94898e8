"""pandas' Series and DataFrames as a spec's values by label."""

from __future__ import annotations

import logging
import re
from typing import Any, Container, Iterator, Mapping

from ._frames import is_frame, is_shuffled, is_table, labels_of, numbers_of, rows_of, text_of
from ._outcomes import arranged, with_plain_rows

BY_POSITION = ("labels", "columns", "between", "config", "outputs", "urls", "reuse")
LABEL_INDEX = re.compile(r"""\[\s*["'\u2018\u201c]""")
logger = logging.getLogger("tailopt")


def _keyed(labels: list[str] | None, values: list[Any]) -> Any:
    return values if labels is None else dict(zip(labels, values))


def _by_label(table: Any, where: str, numbered: Container[int]) -> Any:
    labels = labels_of(table.index, where, numbered)
    if not is_frame(table):
        return _keyed(labels, numbers_of(table, where))
    columns = labels_of(table.columns, where, numbered)
    return _keyed(labels, [_keyed(columns, row) for row in rows_of(table, where)])


def _is_nested(value: Any) -> bool:
    """Whether it is a list that may have labels within it."""
    return isinstance(value, (list, tuple)) and any(
        isinstance(item, Mapping) or is_table(item) for item in (*value[:1], *value[-1:]))


def _converted(value: Any, path: tuple[object, ...], numbered: Container[int] | None) -> Any:
    """`numbered` is as for labels_of, or None to go by position."""
    where = "".join(f"/{key}" for key in path)
    is_named_by_user = "constants" in path or "coefficients" in path
    if path and path[-1] in BY_POSITION and not is_named_by_user:
        is_pandas = is_table(value) or hasattr(value, "inferred_type")
        return [text_of(label) for label in value] if path[-1] == "labels" and is_pandas else value
    if is_table(value):
        if numbered is None:
            return rows_of(value, where) if is_frame(value) else numbers_of(value, where)
        return _by_label(value, where, numbered)
    if isinstance(value, Mapping):
        if len(path) == 2 and path[0] == "uncertainty":
            value = with_plain_rows(dict(value), where, numbered or ())
        return {key: _converted(item, (*path, key), numbered) for key, item in value.items()}
    if _is_nested(value):
        return [_converted(item, (*path, i), numbered) for i, item in enumerate(value)]
    return value


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping) or _is_nested(value):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _leaves(item)
    else:
        yield value


def _tables_in(value: Any) -> Iterator[Any]:
    return filter(is_table, _leaves(value))


def _shuffled_lengths(spec: Mapping[str, Any]) -> set[int]:
    """Beside a default index in another order, one that is still in order is labels too."""
    blocks = spec["uncertainty"] if _is_nested(spec.get("uncertainty")) else ()
    outcomes = {id(block.get("rows")) for block in blocks if isinstance(block, Mapping)}
    return {len(axis) for table in _tables_in(spec)
            for axis in table.axes[id(table) in outcomes:] if is_shuffled(axis)}


def _has_labelled_block(spec: Mapping[str, Any]) -> bool:
    blocks = [block for key in ("variables", "uncertainty") if _is_nested(spec.get(key))
              for block in spec[key] if isinstance(block, Mapping)]
    return any(key in ("labels", "columns", "dataset") or isinstance(value, Mapping)
               for block in blocks for key, value in block.items() if value is not None)


def _has_nothing_to_match(spec: Mapping[str, Any], converted: Mapping[str, Any]) -> bool:
    """Whether the only labels are those of Series that agree or have none in common, and that name
    no blocks and serve as no index."""
    parts: list[Any] = [{}, *map(spec.get, ("objective", "constraints", "simulators"))]
    tables = list(_tables_in(parts))
    if not tables or any(map(is_frame, tables)) or _has_labelled_block(converted):
        return False
    if any(isinstance(leaf, str) and LABEL_INDEX.search(leaf) for leaf in _leaves(parts)):
        return False
    orders = {tuple(labels) for table in tables if (labels := labels_of(table.index, "a Series"))}
    names = {block.get("name") for block in converted.get("variables") or ()
             if isinstance(block, Mapping)}
    every = [label for order in orders for label in order]
    return bool(every) and len({*every, *names}) == len(every) + len(names)


def with_labels(spec: Mapping[str, Any]) -> Any:
    """The spec with each Series and DataFrame as objects by label."""
    if _is_nested(spec.get("uncertainty")):
        spec = {**spec, "uncertainty": arranged(spec["uncertainty"])}
    converted = _converted(spec, (), _shuffled_lengths(spec))
    if not _has_nothing_to_match(spec, converted):
        return converted
    logger.warning("no block of the spec has labels, so its Series are taken by position")
    return {**converted, **{key: _converted(spec[key], (key,), None)
                            for key in ("objective", "constraints", "simulators") if key in spec}}
