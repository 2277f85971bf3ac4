"""Find the users among named arrays, such as the variables of a MATLAB file."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np

from pinchcast.formats.userfile.arrays import Fields, matrix_fields, orders, pair_fields, size_of, to_columns
from pinchcast.formats.userfile.choices import Unclear, words_for
from pinchcast.formats.userfile.columns import Columns
from pinchcast.formats.userfile.names import ROLES, names_equipment, names_users, other_unit_in, recognise
from pinchcast.formats.userfile.table import Table, listed, shown

Variables = dict[str, np.ndarray]  # a struct's fields are called struct.field
Candidate = tuple[str, ...]  # the array that holds x and y, or the two that do
UNREADABLE = np.empty(0, "V1")  # stands for a MATLAB table or another object
_OBJECTS = (
    " The file holds a MATLAB table or another object, which only MATLAB can read: export it with writetable."
)
_CHANNEL_LIKE = 0.1  # complex numbers that all stay below this are channels rather than metres


def workspace_columns(table: Table, variables: Variables, matlab: bool = False) -> Columns:
    if "user_rates" in variables and "users" in variables and variables["users"].ndim == 3:
        return _export_columns(table, variables)
    names = _choose(table, variables)
    array = variables[names[0]]
    for name in names:
        if unit := other_unit_in(name):
            raise table.error(
                0, f"{shown(name)} names the unit {shown(unit)}. Convert to metres and rename it."
            )
    if len(names) == 2:
        fields = pair_fields(table, {name: variables[name] for name in names})
    elif np.iscomplexobj(array):
        fields = pair_fields(table, {"x": array.real, "y": array.imag})
    elif array.dtype.kind in "fiu":
        array = np.atleast_2d(array)
        inner = replace(table, source=f"{table.source}, variable {shown(names[0])}")
        fields = matrix_fields(inner, array, array.astype(float), matlab)
    else:
        raise Unclear(f"{table.source}: {shown(names[0])} does not hold numbers.", wrong=names[0])
    fields = replace(fields, arrays=fields.arrays | _companions(table, variables, names, fields))
    origin = " and ".join(map(shown, names)) + f" ({size_of(array)}{', x + jy' * np.iscomplexobj(array)})"
    return to_columns(table, fields, origin)


def _export_columns(table: Table, variables: Variables) -> Columns:
    users = variables["users"]
    table.request.pick(["users"])
    arrays = {"x": users[..., 0], "y": users[..., -1]}
    arrays |= {name: variables[name] for name in ("noise_dbm", "groups") if name in variables}
    if users.shape[2] != 2 or any(array.shape != users.shape[:2] for array in arrays.values()):
        raise table.error(
            0, "the users, noise_dbm and groups of this export differ in size. Export it again."
        )
    return to_columns(table, Fields(arrays=arrays, roles={}), "the users of a pinchcast result")


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _role(name: str) -> str | None:
    known = recognise(_leaf(name))
    return known.column if known else None


def _is_vector(array: np.ndarray) -> bool:
    return array.dtype.kind in "fiu" and array.squeeze().ndim == 1


def _candidates(variables: Variables) -> list[Candidate]:
    """Pairs such as x and y or xu and yu, and then the arrays whose shape fits positions."""
    xs, ys = ([name for name in variables if _role(name) == role] for role in "xy")
    pairs = [(x, y) for x, y in product(xs, ys) if _scope(x) == _scope(y)]
    twins = [
        (x, y)
        for x, array in variables.items()
        for i, letter in enumerate(x)
        if letter in "xX" and (y := x[:i] + chr(ord(letter) + 1) + x[i + 1 :]) in variables
        if (x, y) in pairs or (array.size > 1 and array.shape == variables[y].shape)
    ]
    found: list[Candidate] = [*twins]
    found += [pair for pair in pairs if not any(set(pair) & set(twin) for twin in twins)]
    paired = {name for pair in found for name in pair}
    for name, array in variables.items():
        if array.dtype.kind == "c":
            fits = _role(name) in (None, "z")
        else:
            readings = orders(np.atleast_2d(array).shape) if array.dtype.kind in "fiu" else {}
            fits = bool(readings) and array.shape[-2:] not in ((4,), (1, 4)) and not _role(name)
        if fits and array.size and name not in paired:
            found.append((name,))
    return [names for names in found if not other_unit_in(names[0])] or found


def _choose(table: Table, variables: Variables) -> Candidate:
    request, every = table.request, list(variables)
    if request.role("x") in {*every, *words_for(every)} and request.role("y") in {*every, *words_for(every)}:
        return tuple(every[request.column(role, every) or 0] for role in "xy")
    if name := request.pick(every):
        return (name,)
    struct = request.pick([scope for scope in dict.fromkeys(map(_scope, every)) if scope])
    taken = [request.role(role) for role in ROLES[2:]]
    free = {name: array for name, array in variables.items() if name not in taken}
    found = [names for names in _candidates(free) if not struct or names[0].startswith(f"{struct}.")]
    objects = _OBJECTS * any(array is UNREADABLE for array in variables.values())
    best = _best(variables, found)
    words = dict(zip(every, words_for(every), strict=True))

    def option(names: Candidate) -> str:
        return words[names[0]] if len(names) == 1 else f"x@{words[names[0]]}:y@{words[names[1]]}"

    if best is None or (objects and len(best) == 1):
        if found:
            what = listed([" and ".join(names) for names in found])
            problem = f"{what} may hold the users' positions, or something else."
        else:
            held = listed([f"{name} ({size_of(array)})" for name, array in variables.items()]) or "no arrays"
            problem = f"found {held}, but no positions. Save vectors x and y, a Kx2 matrix or x + jy."
        # Neighbours of one length may be x and y under any names, such as those that np.savez makes up.
        vectors = [name for name, array in free.items() if _is_vector(array) and not _role(name)]
        found += [(x, y) for x, y in pairwise(vectors) if free[x].size == free[y].size]
        raise Unclear(f"{table.source}: {problem}{objects}", list(map(option, dict.fromkeys(found))))
    if others := [request.spell(option(names)) for names in found if names != best]:
        table.warn(0, f"other arrays may hold positions too; to read one, give {' or '.join(others[:6])}.")
    return best


def _best(variables: Variables, found: list[Candidate]) -> Candidate | None:
    """The candidate that stands out by its name and kind, if one does."""
    first = {names: variables[names[0]] for names in found}
    real = [name for name, array in variables.items() if array.dtype.kind in "fiu" and array.size > 1]
    real = [name for name in real if not _scope(name) and _role(name) in (None, "x", "y")]
    lengths = [array.size for names, array in first.items() if len(names) == 2]
    named = [names for names in found if len(names) == 2 or names_users(names[0])]

    def is_serious(names: Candidate) -> bool:
        array = first[names]
        if np.iscomplexobj(array):
            return names in named or (not _scope(names[0]) and np.abs(array).max() > _CHANNEL_LIKE)
        if len(names) == 1 and _is_vector(array):  # one user, or any two or three numbers
            return array.size not in lengths and (names in named or real == [names[0]])
        return names in named or not _scope(names[0])

    serious = list(filter(is_serious, found))
    plain = [names for names in serious if not np.iscomplexobj(first[names])]
    if len(serious) > 1:
        # A loop leaves scalars x and y behind, so they do not stand out.
        likely = [n for n in serious if n in named and first[n].size > 1 and not names_equipment(n[0])]
        serious = likely if likely == plain or all(len(n) == 2 and _role(n[0]) for n in likely) else []
    if len(serious) != 1 or names_equipment(serious[0][0]):
        return None
    # What has no telling name must be alone: the users may be in a form that is no candidate.
    return serious[0] if serious[0] in named or set(real) <= set(serious[0]) else None


def _companions(table: Table, variables: Variables, names: Candidate, fields: Fields) -> Variables:
    """The other arrays that say something of each user, in the shape of the positions."""
    request, shape, every = table.request, fields.shape, list(variables)
    chosen = {
        every[index]: role
        for role in ROLES[2:]
        if not (request.role(role) or "").isdigit() and (index := request.column(role, every)) is not None
    }
    turned = 0 <= fields.order.find("K") < fields.order.find("R")
    found = {}
    for name, array in variables.items():
        role = chosen.get(name) or _role(name)
        near = _scope(name) == _scope(names[0]) or (role and not _scope(name))
        if name in names or role in ("x", "y") or not (near or name in chosen):
            continue
        if role and name not in chosen and request.role(role):
            continue
        if len(shape) == 2 and role not in ("noise_dbm", "group", "z"):
            continue
        array = np.atleast_1d(array.squeeze())
        array = array.T if turned else array
        known = recognise(_leaf(name))
        for_all = array.size == 1 and role == "noise_dbm" and (not known or known.has_right_unit)
        key = name if name in chosen or _leaf(name) in found else _leaf(name)
        if array.shape in (shape, shape[-1:]) or for_all:
            found[key] = np.broadcast_to(array, shape)
        elif array.shape == tuple(length for length in shape if length > 1):
            found[key] = array.reshape(shape)
        elif role and (array.size == 1 or role == "z" or (known and known.loose)) and name not in chosen:
            table.warn(0, f"ignoring {shown(name)}, which does not have one value for each user.")
        elif role:
            raise Unclear(
                f"{table.source}: {shown(name)} has size {size_of(array)}, but needs one value for each of "
                f"the {'x'.join(map(str, shape))} users.",
                [] if name in chosen else [f"{role}@none"],
            )
    return found
