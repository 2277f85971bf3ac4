"""Read the rows of a table and sort them into layouts of equal size."""

from array import array
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from pinchcast.formats.userfile.choices import Unclear, words_for
from pinchcast.formats.userfile.columns import Columns, fit
from pinchcast.formats.userfile.names import recognise
from pinchcast.formats.userfile.numerals import NumberReader, is_missing, plain
from pinchcast.formats.userfile.table import Table, shown

_LIKELY_GROUPS = 32  # a column with more labels is not offered as the group


@dataclass(frozen=True)
class UsersFile:
    """The layouts in a users file."""

    xy: np.ndarray  # float64, (realizations, K, 2), metres
    noise_dbm: np.ndarray | None  # float64, (realizations, K)
    groups: np.ndarray | None = None  # int64, (realizations, K), from 0; None for one group


class _Labels:
    """Numbers the labels in a column in order of first appearance."""

    def __init__(self) -> None:
        self._known: dict[str | Decimal, int] = {}
        self.labels: list[str] = []
        self.first_rows: list[int] = []
        self.ids = array("q")

    def add(self, cell: str, row: int) -> None:
        if cell not in self._known:
            number = plain(cell)
            # Decimal keeps long labels such as 64-bit seeds apart, which float would merge.
            index = self._known.setdefault(cell if number is None else Decimal(number), len(self.labels))
            self._known[cell] = index
            if index == len(self.labels):
                self.labels.append(cell)
                self.first_rows.append(row)
        self.ids.append(self._known[cell])

    def numbers(self) -> list[Decimal]:
        """The labels' values, if all are numbers."""
        numbers = [key for key in self._known if isinstance(key, Decimal)]
        return numbers if len(numbers) == len(self.labels) else []

    def check(self, table: Table, role: str) -> None:
        for label, row in zip(self.labels, self.first_rows, strict=True):
            if not label or is_missing(label) or label.startswith("="):
                problem = f"{role} is {shown(label) if label else 'empty'}. Give every row its label."
                raise Unclear(f"{table.place(row)}: {problem}", [f"{role}@none"])


def to_layouts(columns: Columns) -> UsersFile:
    values, labels = _read_rows(columns)
    if not len(values["x"]):
        raise columns.table.error(0, "there are no users below the header. Add one row per user.")
    order, names = _order(columns, labels, len(values["x"]))
    group = columns.positions.get("group")
    return UsersFile(
        xy=np.stack([values["x"][order], values["y"][order]], axis=-1),
        noise_dbm=values["noise_dbm"][order] if "noise_dbm" in values else None,
        groups=None if group is None else _groups(columns.table, labels[group], order, names),
    )


def _read_rows(columns: Columns) -> tuple[dict[str, np.ndarray], dict[int, _Labels]]:
    """The numbers by role, and by position the labels in each column that may hold some."""
    table, header, positions = columns.table, columns.header, columns.positions
    numeric = [(name, positions[name], array("d")) for name in ("x", "y", "noise_dbm") if name in positions]
    height, needed = positions.get("z"), max(positions.values()) + 1
    labels = {positions[role]: _Labels() for role in ("realization", "group") if role in positions}
    if not _has_sure_layouts(columns):
        spare = [i for i, cell in enumerate(header.cells) if cell or i < needed or not header.number]
        labels |= {i: _Labels() for i in spare if i not in positions.values()}
    numbers = NumberReader(table)
    for row in table.data():
        number, cells = row.number, fit(table, header, row, needed) if header.number else row.cells
        for name, position, column in numeric:
            column.append(numbers.read(cells[position], name, number))
        for position, known in labels.items():
            known.add(cells[position], number)
        if height is not None and cells[height] and float(plain(cells[height]) or "nan") != 0:
            table.warn(number, f"ignoring z = {shown(cells[height])}; users are on the floor.")
            height = None
    numbers.finish()
    return {name: np.asarray(column) + 0.0 for name, _, column in numeric}, labels  # -0.0 + 0.0 is 0.0


def _has_sure_layouts(columns: Columns) -> bool:
    """Whether the layouts were chosen or are labelled by a name that can mean nothing else."""
    if any(columns.table.request.role(role) for role in ("realization", "K")):
        return True
    index = columns.positions.get("realization")
    return index is not None and not ((name := recognise(columns.header.cells[index])) and name.loose)


def _order(columns: Columns, labels: dict[int, _Labels], count: int) -> tuple[np.ndarray, list[str]]:
    """The rows of each layout, as an array of shape (realizations, K), and the layouts' labels."""
    table, index = columns.table, columns.positions.get("realization")
    ids = np.zeros(count, np.int64) if index is None else np.asarray(labels[index].ids)
    if not _has_sure_layouts(columns):
        _check_spare(columns, labels, ids)
    if index is None:
        word = table.request.role("K") or str(count)
        if not word.isdecimal() or not int(word) or count % int(word):
            raise Unclear(
                f"{table.source}: {count} users make no layouts of {shown(word)}.", wrong=f"K@{word}"
            )
        return np.arange(count).reshape(-1, int(word)), [str(r) for r in range(count // int(word))]
    known, sizes = labels[index], np.bincount(ids).tolist()
    known.check(table, "realization")
    usual = Counter(sizes).most_common(1)[0][0]
    for odd, size in enumerate(sizes):
        if size != usual:
            raise Unclear(
                f"{table.place(known.first_rows[odd])}: realization {shown(known.labels[odd])} has "
                f"K = {size}, but realization {shown(known.labels[sizes.index(usual)])} has K = {usual}. "
                "Give every realization the same number of users.",
                [] if _has_sure_layouts(columns) else ["realization@none"],
            )
    return np.argsort(ids, kind="stable").reshape(len(sizes), usual), known.labels


def _check_spare(columns: Columns, labels: dict[int, _Labels], layouts: np.ndarray) -> None:
    """Refuse to guess whether a column numbers the layouts, where its name or its values leave it open."""
    cells, own = columns.header.cells, columns.positions.get("realization")
    words, doubtful, options = words_for(cells), [], []
    if own is not None and len(labels[own].labels) == len(layouts) > 1:
        doubtful.append(own)
    for index, known in labels.items():
        if index in columns.positions.values() or "" in known.labels or len(known.labels) < 2:
            continue
        ids = np.asarray(known.ids)
        sizes, in_runs = np.bincount(ids), bool((np.diff(ids) >= 0).all())
        whole = bool(known.numbers()) and all(n == n.to_integral_value() for n in known.numbers())
        even = sizes.min() == sizes.max() > 1
        if not layouts.any() and ((even and (in_runs or whole)) or (whole and in_runs and sizes.min() > 1)):
            doubtful.append(index)
            if np.array_equal(ids, np.arange(len(ids)) % len(sizes)):  # it may number each layout's users
                options.append(f"K@{len(sizes)}")
            if cells[index] and "group" not in columns.positions and len(sizes) <= _LIKELY_GROUPS:
                options.append(f"group@{words[index]}:realization@none")
    if doubtful:
        names = " or ".join(shown(cells[index]) if cells[index] else str(index + 1) for index in doubtful)
        raise Unclear(
            f"{columns.table.source}: the column {names} may number the layouts, or something else.",
            [*(f"realization@{words[index]}" for index in doubtful), *options, "realization@none"],
        )


def _groups(table: Table, known: _Labels, order: np.ndarray, layouts: list[str]) -> np.ndarray | None:
    """Number the groups from 0: numbers by rising value, and words by first appearance."""
    known.check(table, "group")
    ids, names = np.asarray(known.ids)[order], known.labels
    if len(names) == 1:
        return None
    empty = None
    if numbers := known.numbers():
        rising = sorted(range(len(names)), key=numbers.__getitem__)
        ids, names = np.argsort(rising).astype(np.int64)[ids], [names[index] for index in rising]
        if all(number == number.to_integral_value() for number in numbers):
            used = set(numbers)
            gaps = (number + 1 for number in sorted(used)[:-1] if number + 1 not in used)
            empty = next((f"group {gap.normalize():f} is empty in every layout" for gap in gaps), None)
    for group, name in enumerate(names):
        if not empty and not (present := (ids == group).any(axis=1)).all():
            empty = f"group {shown(name)} is empty in realization {shown(layouts[present.argmin()])}"
    if empty:
        raise Unclear(f"{table.source}: {empty}. Give every layout a user in each group.", ["group@none"])
    return ids
