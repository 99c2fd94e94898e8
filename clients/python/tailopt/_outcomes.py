"""Series and DataFrames as the outcomes of random blocks. Their index is no data: it orders the
rows, and finds their weights and their partners."""

from __future__ import annotations

import logging
from itertools import combinations
from typing import Any, Container, Sequence

from ._frames import (is_dated, is_frame, is_shuffled, is_table, labels_of, looks_dated, numbers_of,
                      rows_of, text_of)
from ._model import Message

BY_OUTCOME = ("values", "weights", "probabilities")  # of a block, with an entry for each outcome
BLOCKS_COMPARED = 100  # for a pairing that is not stated
logger = logging.getLogger("tailopt")


def _in_order_of(series: Any, table: Any, where: str) -> Any:
    if not is_table(table):
        if labels_of(series.index, where):
            logger.warning("%s is taken by position, since the outcomes have no index", where)
        return series
    index = table.index
    if series.index.equals(index) or not (labels_of(series.index, where) or is_shuffled(index)):
        return series
    if len(series) != len(index) or not index.is_unique or not index.isin(series.index).all():
        raise ValueError(f"{where} must have the same index as the outcomes, in any order")
    return series.loc[index]


def _date_order(block: Message, where: str) -> list[int]:
    """`transform` and `last` take the oldest row to be the first."""
    index = block["rows"].index
    if is_dated(index):
        if not index.is_unique:
            logger.warning("%s has the date %s more than once", where, index[index.duplicated()][0])
        return list(index.argsort(kind="stable"))
    if (block.get("transform") not in (None, "none") or block.get("last")) and looks_dated(index):
        if index.nlevels > 1:
            raise ValueError(f"{where}/rows has an index of several levels; give each series a "
                             "column of its own, with unstack()")
        if index.dtype.kind in "iu":
            return list(index.argsort(kind="stable"))
        logger.warning("%s/rows has text for dates, so its first row, %s, is taken for the oldest; "
                       "convert the index with pandas.to_datetime", where, index[0])
    return list(range(len(index)))


def _choose_columns(frame: Any, block: Message, where: str) -> Any:
    """By name, by one part of names that have two, or failing that by position."""
    if block.get("columns") is None:
        return frame
    wanted = list(block["columns"])
    for level in range(2 if frame.columns.nlevels == 2 and len(wanted) == 1 else 0):
        if wanted[0] in list(frame.columns.get_level_values(level)):
            return frame.xs(wanted[0], axis=1, level=level)
    names = [text_of(name) for name in frame.columns]
    wanted += [name for name in map(block.get, BY_OUTCOME)
               if isinstance(name, str) and name not in wanted]
    places = []
    for column in wanted:
        if text_of(column) in names:
            places += [place for place, name in enumerate(names) if name == text_of(column)]
        elif column in range(len(names)):
            places.append(column)
        else:
            raise ValueError(f"{where} has no column {column!r}, only {names}")
    return frame.iloc[:, places]


def _is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def _keep_rows(block: Message, places: Sequence[int]) -> None:
    for key in BY_OUTCOME:
        if _is_list(block.get(key)) and len(block[key]) == len(block["rows"]):
            block[key] = [block[key][i] for i in places]
    block["rows"] = block["rows"].iloc[places]


def _arrange(block: Message, where: str) -> None:
    """Leaves `rows`, if it is a table, with the columns that are used and its oldest row first."""
    rows = block.get("rows")
    if isinstance(rows, (list, tuple)) and rows and is_table(rows[0]):
        block["rows"] = type(rows[0].to_frame())(rows).reset_index(drop=True)  # which aligns them
    table = block.get("rows", block.get("values"))
    for key in BY_OUTCOME:
        if is_table(block.get(key)):
            place = f"{where}/{key}"
            block[key] = numbers_of(_in_order_of(block[key], table, place), place)
    if is_table(block.get("rows")):
        _keep_rows(block, _date_order(block, where))
    if is_frame(block.get("rows")):
        block["rows"] = _choose_columns(block["rows"], block, f"{where}/rows")


# ---- Blocks that are drawn together ----

def _has_index(block: Message) -> bool:
    rows: Any = block.get("rows")
    return is_table(rows) and (rows.index.dtype.kind not in "iu"
                               or list(rows.index) != list(range(len(rows))))


def _groups(blocks: list[Message]) -> list[list[Message]]:
    """The blocks that `paired_with` joins."""
    groups: list[list[Message]] = []
    for block in blocks:
        partner = block.get("paired_with")
        if not (partner and groups and any(other.get("name") == partner for other in groups[-1])):
            groups.append([])
        groups[-1].append(block)
    return groups


def _align(group: list[Message]) -> None:
    """Keeps the rows that all tables have, since the daemon pairs `rows` by position."""
    names = " and ".join(repr(block.get("name")) for block in group)
    indexed = [block for block in group if _has_index(block)]
    if any(looks_dated(block["rows"].index) for block in indexed):
        if any(block.get("dataset") is not None for block in group):
            raise ValueError(f"{names} cannot be paired by date, since `rows` are sent without "
                             "theirs; upload the table too, and give its id as `dataset`")
    elif indexed:
        indexed = [block for block in group if is_table(block.get("rows"))]
    indexes = [block["rows"].index for block in indexed]
    if all(list(index) == list(indexes[0]) for index in indexes[1:]):
        return
    if len(indexed) < len(group) or not all(index.is_unique for index in indexes):
        raise ValueError(f"the indexes of {names} differ, so each needs one, without repeats")
    places = [{label: place for place, label in enumerate(index)} for index in indexes]
    shared = [label for label in indexes[0] if all(label in own for own in places)]
    if not shared:
        raise ValueError(f"the indexes of {names} have nothing in common, so their rows cannot be "
                         f"paired; they begin with {[index[0] for index in indexes if len(index)]}")
    if len({block.get("transform") not in (None, "none") for block in group}) > 1:
        raise ValueError(f"the indexes of {names} differ, and only some have a `transform`; take "
                         "the returns in pandas, or upload the tables")
    if any(len(index) > len(shared) for index in indexes):
        logger.warning("of the %s rows of %s, only %d are in each index; the others are left out",
                       " and ".join(str(len(index)) for index in indexes), names, len(shared))
    for block, own in zip(indexed, places):
        if any(_is_list(block.get(key)) and len(block[key]) != len(own) for key in BY_OUTCOME):
            raise ValueError(f"the indexes of {names} differ, so each row needs its own weight")
        _keep_rows(block, [own[label] for label in shared])


def _warn_if_unstated(groups: list[list[Message]]) -> None:
    """The daemon sees no index, and warns only of tables of one length."""
    firsts = [group[0] for group in groups if _has_index(group[0])][:BLOCKS_COMPARED]
    for first, second in combinations(firsts, 2):
        one, other = first["rows"].index, second["rows"].index
        if (second.get("paired_with") is None and len(one) != len(other)
                and not set(one).isdisjoint(other)):
            logger.warning('%r and %r share part of their index, but their rows are drawn '
                           'independently. Give the second "paired_with": "%s", or else False',
                           first.get("name"), second.get("name"), first.get("name"))
            return


def arranged(blocks: Sequence[Any]) -> list[Any]:
    """Copies of the blocks of `uncertainty`, with the rows and columns that will be sent."""
    copies = [dict(block) if hasattr(block, "keys") else block for block in blocks]
    for place, block in enumerate(copies):
        if isinstance(block, dict):
            _arrange(block, f"/uncertainty/{place}")
    groups = _groups([block for block in copies if isinstance(block, dict)])
    for group in groups:
        if len(group) > 1:
            _align(group)
    _warn_if_unstated(groups)
    return copies


def with_plain_rows(block: Message, where: str, numbered: Container[int]) -> Message:
    """Of a block that has been arranged."""
    table: Any = block.get("rows")
    where += "/rows"
    if is_frame(table):
        return {**block, "rows": rows_of(table, where),
                "columns": labels_of(table.columns, where, numbered)}
    if is_table(table):
        return {**block, "rows": [[number] for number in numbers_of(table, where)]}
    return block
