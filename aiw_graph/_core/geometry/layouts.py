"""A mesh's elements in any usual layout, as one array for each number of corners."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..input import read_numbers, warn
from ..runtime import Array

# A quadratic hexahedron's nodes. Only polygons have more.
MOST_USUAL_CORNERS = 27
# Elements in rows repeat none of their vertices, but for a rare keyhole polygon or collapsed cell.
_FEW_DEFECTS = 0.1
# Three or four polygons list each of their vertices at most about twice on average. The columns of
# a mesh list it more often, and a share of distinct entries between these two could be either.
_SURELY_COLUMNS, _SURELY_ROWS = 0.5, 0.65


class Table(NamedTuple):
    """Elements with one number of corners, and the user's element that each is, or is part of."""

    corners: Array
    owner: Array


def _whole(corners: Array) -> Table:
    return Table(corners, np.arange(len(corners)))


def _counted_rows(flat: Array, what: str) -> list[Table]:
    """PyVista's layout: each element's number of corners, and then those corners."""
    size = int(flat[0]) + 1
    if size > 1 and len(flat) % size == 0 and (flat[::size] == flat[0]).all():
        return [_whole(flat.reshape(-1, size)[:, 1:])]
    numbers, starts, place = flat.tolist(), defaultdict(list), 0
    while place < len(numbers):
        count = int(numbers[place])
        if count < 1 or place + count >= len(numbers):
            raise ValueError(
                f"{what} is flat, so it must give each element's number of corners and then "
                f"those, but entry {place} is {count}; or pass one element in each row"
            )
        starts[count].append(place + 1)
        place += count + 1
    every = np.sort(np.concatenate(list(starts.values())))
    return [
        Table(flat[np.add.outer(firsts, np.arange(count))], every.searchsorted(firsts))
        for count, firsts in starts.items()
    ]


def _has_counts_first(rows: Array, n_vertices: int) -> bool:
    """Whether each row starts with its length, as PyVista's do, and not with a shared vertex.

    A vertex rarely belongs to more than eight elements, and never twice to one.
    """
    count = rows.shape[1] - 1
    if count < 3 or (rows[:, 0] != count).any():
        return False
    return len(rows) > 8 or n_vertices <= count or bool((rows[:, 1:] == count).any())


def _defects(rows: Array) -> float:
    """The share of entries that speak against one element in each row.

    These are padding before a corner, a corner that comes again after others, and all entries of a
    row with fewer than three corners.
    """
    ordered = np.sort(rows, axis=1)
    distinct = ((np.diff(ordered, axis=1, prepend=-1) != 0) & (ordered >= 0)).sum(axis=1)
    runs = ((rows != np.roll(rows, 1, axis=1)) & (rows >= 0)).sum(axis=1)
    holes = ((rows[:, :-1] < 0) & (rows[:, 1:] >= 0)).sum(axis=1)
    return float(np.where(distinct < 3, rows.shape[1], runs - distinct + holes).sum() / rows.size)


def _one_in_each_row(table: Array, what: str) -> Array:
    """Transpose a table that has an element in each column, as in PyG and scikit-fem."""
    count, width = table.shape
    if count < 3 or (count > MOST_USUAL_CORNERS and count >= width) or (width == 2 < count - 2):
        return table
    as_rows, as_columns = _defects(table), _defects(table.T)
    if as_rows > as_columns + _FEW_DEFECTS or (as_rows > 0 == as_columns and width > count):
        return table.T
    if (
        as_columns > as_rows
        or width <= max(count, 4)
        or (count > 4 and width <= MOST_USUAL_CORNERS)
    ):
        return table
    corners = table[(table >= 0) & (table != np.roll(table, 1, axis=1))]
    distinct = len(np.unique(corners)) / len(corners)
    if distinct <= _SURELY_COLUMNS:
        return table.T
    if distinct < _SURELY_ROWS or width > MOST_USUAL_CORNERS:
        warn(
            f"the {what} are read as {count} polygons of {width} corners; if each column is an "
            "element, transpose them"
        )
    return table


def _unpadded(rows: Array, owner: Array) -> list[Table]:
    is_corner = rows != -1
    counts = (rows.shape[1] - is_corner[:, ::-1].argmax(axis=1)) * is_corner.any(axis=1)
    return [Table(rows[counts == k, :k], owner[counts == k]) for k in np.unique(counts)]


def _numbers(rows: Any, what: str) -> Array:
    """With -1 for all padding, which is any negative number or NaN."""
    return np.fmax(read_numbers(rows, lambda i: f"row {i} of {what}"), -1)


def elements_by_size(given: Any, n_vertices: int, what: str) -> tuple[list[Table], int, bool]:
    """The checked elements of three corners or more, how many were given, and if any was padded."""
    listed = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    sizes = [len(row) if hasattr(row, "__len__") else -1 for row in given] if listed else []
    if len(set(sizes)) > 1 and -1 not in sizes:
        by_size, tables, padded = defaultdict(list), [], True
        for number, size in enumerate(sizes):
            by_size[size].append(number)
        given = list(given)
        for size, numbers in by_size.items():
            rows = _numbers([[*given[k], *[-1] * (3 - size)] for k in numbers], what)
            tables += _unpadded(rows, np.array(numbers))
    else:
        rows = _numbers(given, what)
        if rows.size == 0:
            return [], 0, False
        padded = bool((rows == -1).any())
        rows = _one_in_each_row(rows, what) if rows.ndim == 2 else rows
        if rows.ndim == 1:
            tables = _counted_rows(rows, what)
        elif rows.ndim != 2 or rows.shape[1] < 3:
            raise ValueError(f"{what} must have shape (F, k) with k of 3 or more, got {rows.shape}")
        elif _has_counts_first(rows, n_vertices):
            tables = [_whole(rows[:, 1:])]
        else:
            tables = _unpadded(*_whole(rows))
    count = sum(len(table.owner) for table in tables)
    # Short rows at a coast may have their gaps anywhere.
    tables = [Table(*(a[(table.corners >= 0).sum(axis=1) >= 3] for a in table)) for table in tables]
    for rows, owner in tables:
        valid = ((rows >= 0) & (rows < n_vertices) & (rows == np.floor(rows))).all(axis=1)
        if not valid.all():
            corners = ", ".join(f"{corner:.10g}" for corner in rows[valid.argmin()])
            raise ValueError(
                f"{what[:-1]} {owner[valid.argmin()]} is [{corners}], but the vertices are "
                f"numbered from 0 to {n_vertices - 1}"
            )
    if not (tables := [Table(rows.astype(np.int64), owner) for rows, owner in tables if len(rows)]):
        raise ValueError(f"none of the {count} {what} has three corners; negative ones are padding")
    return tables, count, padded


def without_repeats(tables: list[Table]) -> list[Table]:
    """Drop each corner that repeats the one before it, and regroup the polygons by size.

    Some formats write a triangle among quads as [a, b, c, c]. A polygon that is left with fewer
    than three corners becomes a triangle without area, which keeps its edge.
    """
    by_size = defaultdict(list)
    for rows, owner in tables:
        kept = rows != np.roll(rows, 1, axis=1)
        kept[:, 0], kept[:, -1] = True, kept[:, -1] & (rows[:, -1] != rows[:, 0])
        counts = kept.sum(axis=1)
        for count in np.unique(counts):
            alike = counts == count
            corners = rows[alike][kept[alike]].reshape(-1, count)
            corners = np.pad(corners, [(0, 0), (0, max(3 - count, 0))], "edge")
            by_size[max(count, 3)].append(Table(corners, owner[alike]))
    return [stacked(by_size[size]) for size in sorted(by_size)]


def stacked(tables: list[Table]) -> Table:
    """Tables of one number of corners as one."""
    return Table(*map(np.concatenate, zip(*tables, strict=True)))
