"""Read the users in a table and sort them into layouts of equal size."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

import numpy as np

from pinchcast.formats.userfile.choices import Request, words_for
from pinchcast.formats.userfile.names import OTHERS, RECEIVERS, recognise
from pinchcast.formats.userfile.numerals import is_missing, plain, read_numbers
from pinchcast.formats.userfile.table import Table, listed, shown

_Label = str | Decimal  # a word or a number that names a layout or a group


@dataclass(frozen=True)
class UsersFile:
    """The R layouts of K users in a users file.

    Attributes:
        xy: (R, K + E, 2) float64, x and y in metres: of the users, and then of any E other receivers.
        noise_dbm: (R, K + E) float64, noise powers in dBm; None if the file gives none.
        groups: (R, K) int64, multicast groups numbered from 0; None for one group.
        others: How many of them have each role, as in {"eavesdroppers": 1}; None if the file does not say.
        z: (R, K + E) float64, heights in metres; None unless they were asked for.
    """

    xy: np.ndarray
    noise_dbm: np.ndarray | None
    groups: np.ndarray | None = None
    others: dict[str, int] | None = None
    z: np.ndarray | None = None

    @property
    def places(self) -> np.ndarray:
        """``xy``, with any heights as a third coordinate."""
        return self.xy if self.z is None else np.dstack([self.xy, self.z])


def to_layouts(request: Request, table: Table, roles: dict[str, int]) -> UsersFile:
    if not table.columns[0].size:
        raise request.error(0, "there are no users below the header. Add one row per user.")
    if request.heights and "z" not in roles:
        unused = [word for index, word in enumerate(words_for(table.names)) if index not in roles.values()]
        choices = " or ".join(request.spell(f"z@{word}") for word in unused)
        mend = "Add it, or give user_height in metres."
        if choices:
            mend += f" If the heights have another name, give {choices}."
        raise request.error(table.header, f"user_height=file needs a column z, with each height. {mend}")
    read = {role: index for role, index in roles.items() if role != "z" or request.heights}
    values = read_numbers(request, table, read)
    order = _order(request, table, roles.get("realization"))
    others = _others(request, table, roles["role"], order) if "role" in roles else None
    users = order[:, : order.shape[1] - sum((others or {}).values())]
    if "z" in roles and not request.heights:
        for user, cell in enumerate(table.cells(roles["z"])):
            if cell and float(plain(cell) or "nan") != 0:
                note = f"ignoring z = {shown(cell)}; user_height=file reads this column."
                request.warn(table.line(user), note)
                break
    _warn_of_rest(request, table, [i for i in range(len(table.names)) if i not in roles.values()], order)
    return UsersFile(
        xy=np.stack([values["x"][order], values["y"][order]], axis=-1),
        noise_dbm=values["noise_dbm"][order] if "noise_dbm" in values else None,
        groups=_groups(request, table, roles["group"], users) if "group" in roles else None,
        others=others,
        z=values["z"][order] if "z" in values else None,
    )


def roles_of(rows: int, others: dict[str, int]) -> np.ndarray:
    """The role of each row of a layout. The first is always a user."""
    last = [role for role, key in OTHERS.items() for _ in range(others.get(key, 0))]
    return np.array(["user"] * max(rows - len(last), 1) + last)[:rows]


def _others(request: Request, table: Table, index: int, order: np.ndarray) -> dict[str, int]:
    """Count the receivers in each role but that of a user."""
    cells = np.char.lower(table.cells(index))[order]
    others = {key: int((cells[0] == role).sum()) for role, key in OTHERS.items()}
    if (wrong := cells != roles_of(order.shape[1], others)).any():
        mend = f"Every layout needs a user, and the same roles in the order {', '.join(RECEIVERS)}."
        problem = f"role is {shown(cells[wrong][0].item())}. {mend}"
        raise request.error(table.line(order[wrong][0]), problem, ["role@none"])
    return others


def _labels(cells: list[str]) -> tuple[np.ndarray, list[_Label]]:
    """Each cell's label, numbered in order of first appearance, and the labels. 1 and 1.0 are one label."""
    # Decimal keeps long labels such as 64-bit seeds apart, which float would merge.
    keys = {
        cell: Decimal(text) if (text := plain(cell)) else unicodedata.normalize("NFC", cell)
        for cell in dict.fromkeys(cells)
    }
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys.values()))}
    return np.array([numbers[keys[cell]] for cell in cells], np.int64), list(numbers)


def _whole_labels(request: Request, table: Table, role: str, index: int) -> tuple[np.ndarray, list[_Label]]:
    """The labels in a column in which none may be missing."""
    ids, labels = _labels(table.cells(index))
    for number, label in enumerate(labels):
        if isinstance(label, str) and (not label or is_missing(label) or label.startswith("=")):
            problem = f"{role} is {shown(label) if label else 'empty'}. Give every row its label."
            raise request.error(table.line(int(np.argmax(ids == number))), problem, [f"{role}@none"])
    return ids, labels


def _order(request: Request, table: Table, index: int | None) -> np.ndarray:
    """The users of each layout, as an array of shape (realizations, K)."""
    count = table.columns[0].size
    if index is None:
        K = request.role("K") or str(table.columns[0].shape[-1])
        if not K.isdecimal() or not int(K) or table.columns[0].shape[-1] % int(K):
            raise request.misfit(f"K@{K}", f"does not divide {table.columns[0].shape[-1]} users")
        return np.arange(count).reshape(-1, int(K))
    ids, labels = _whole_labels(request, table, "realization", index)
    sizes, name = np.bincount(ids).tolist(), recognise(table.names[index])
    loose = name is not None and name.loose and not request.role("realization")
    if loose and len(sizes) == count > 1:
        problem = f"the column {shown(table.names[index])} may number the layouts, or the users."
        raise request.error(0, problem, [f"realization@{words_for(table.names)[index]}", "realization@none"])
    K = Counter(sizes).most_common(1)[0][0]
    if (odd := next((number for number, size in enumerate(sizes) if size != K), None)) is not None:
        raise request.error(
            table.line(int(np.argmax(ids == odd))),
            f"realization {shown(str(labels[odd]))} has K = {sizes[odd]}, but realization "
            f"{shown(str(labels[sizes.index(K)]))} has K = {K}. Give each the same number of users.",
            ["realization@none"] if loose else [],
        )
    return np.argsort(ids, kind="stable").reshape(-1, K)


def _warn_of_rest(request: Request, table: Table, rest: list[int], order: np.ndarray) -> None:
    """Name the columns that are not read, and first those that would divide one layout evenly."""
    if table.columns[0].ndim == len(order) == 1 and not request.role("realization"):
        for index in rest:
            _warn_if_dividing(request, table, index)
    if ignored := [table.names[index] for index in rest if table.names[index]]:
        request.warn(table.header, f"ignoring {listed(ignored)}.")


def _warn_if_dividing(request: Request, table: Table, index: int) -> None:
    ids, labels = _labels(table.cells(index))
    sizes = np.bincount(ids)
    if 1 < sizes.min() == sizes.max() < len(ids) and "" not in labels:
        choices = [f"realization@{words_for(table.names)[index]}"]
        if np.array_equal(ids, np.arange(len(ids)) % len(sizes)):  # it numbers each layout's users
            choices.insert(0, f"K@{len(sizes)}")
        request.warn(
            table.header,
            f"reading one layout, but the column {shown(table.names[index] or str(index + 1))} repeats "
            f"as if there were several; for those, give {' or '.join(map(request.spell, choices))}.",
        )


def _groups(request: Request, table: Table, index: int, order: np.ndarray) -> np.ndarray | None:
    """Number the groups from 0: numbers by rising value, and words by first appearance."""
    column = table.columns[index]
    is_user = np.isin(np.arange(column.size), order).reshape(column.shape)
    table.columns[index] = np.where(is_user, column, column.ravel()[order.min()])  # others need no group
    ids, labels = _whole_labels(request, table, "group", index)
    numbers = sorted(label for label in labels if isinstance(label, Decimal))
    if len(numbers) == len(labels):
        rank = {label: number for number, label in enumerate(numbers)}
        ids, labels = np.array([rank[Decimal(label)] for label in labels], np.int64)[ids], [*numbers]
        if gaps := [low + 1 for low, high in pairwise(numbers) if high - low > 1]:
            problem = f"group {gaps[0].normalize():f} is empty in every layout"
            raise request.error(0, f"{problem}. Number the groups without gaps.", ["group@none"])
    groups = ids[order]
    for group, label in enumerate(labels):
        if not (present := (groups == group).any(axis=1)).all():
            row = table.line(order[present.argmin(), 0])
            problem = f"the layout that starts here has no user in group {shown(str(label))}"
            raise request.error(row, f"{problem}. Give every layout a user in each group.", ["group@none"])
    return groups if len(labels) > 1 else None
