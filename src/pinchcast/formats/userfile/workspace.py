"""Make a table of named arrays, such as the variables of a MATLAB file: find the users among them."""

from itertools import pairwise

import numpy as np

from pinchcast.formats.userfile.choices import Request, words_for
from pinchcast.formats.userfile.exported import OF_USERS, add_others, others_in_arrays
from pinchcast.formats.userfile.matrix import matrix_table, orders
from pinchcast.formats.userfile.names import ROLES, other_unit_in, recognise, speaks_of
from pinchcast.formats.userfile.table import Table, listed, shown, size_of

Variables = dict[str, np.ndarray]  # a struct's fields are called struct.field
Candidate = tuple[str, ...]  # the array that holds x and y, or the two that do
UNREADABLE = np.empty(0, "V1")  # stands for a MATLAB table or another object
_CHANNEL_LIKE = 0.1  # complex numbers that all stay below this are channels rather than metres


def workspace_table(request: Request, variables: Variables) -> Table:
    request.row_word = "element"
    if "user_rates" in variables and variables.get("users", UNREADABLE).shape[2:] == (2,):
        request.words = list(dict.fromkeys([*request.words, "RxKx2"]))
        own = {column: variables[name] for name, column in OF_USERS.items() if name in variables}
        table = workspace_table(request, own)
        return add_others(request, table, others_in_arrays(request, variables))
    names = _choose(request, variables)
    array = variables[names[0]]
    if unit := other_unit_in(" ".join(names)):
        problem = f"{listed(names)} names the unit {shown(unit)}"
        raise request.error(0, f"{problem}. Convert to metres and rename it.")
    if len(names) == 2:
        table, order = _pair_table(request, names, array, variables[names[1]])
    elif np.iscomplexobj(array):
        table, order = _pair_table(request, ("real", "imag"), array.real, array.imag)
    elif array.dtype.kind in "fiu" and array.size:
        table, order = matrix_table(request, np.atleast_2d(array))
    else:
        raise request.misfit(names[0], "does not hold numbers")
    table.origin = f"{listed(names)}, {table.origin}"
    scopes = ("", _scope(names[0]))
    for name, array in variables.items():
        if name not in names and _scope(name) in scopes and _role(name) not in ("x", "y"):
            turned = 0 <= order.find("K") < order.find("R")
            _add_column(request, table, name, array.T if turned else array)
    return table


def _pair_table(request: Request, names: Candidate, x: np.ndarray, y: np.ndarray) -> tuple[Table, str]:
    """x and y, given as two vectors or as two matrices, and the order of their axes."""
    if x.squeeze().shape != y.squeeze().shape or x.squeeze().ndim > 2:
        sizes = f"{shown(names[0])} has size {size_of(x)}, but {shown(names[1])} has size {size_of(y)}"
        raise request.error(0, f"{sizes}. Give two vectors, or two matrices, of one size.")
    order = request.pick(["RxK", "KxR"]) or "K"
    if order == "K" and x.squeeze().ndim == 2:
        problem = f"each row of the {size_of(x)} positions may be a layout, or each column."
        raise request.error(0, problem, ["RxK", "KxR"])
    shape = (-1,) if order == "K" else (len(x if x.ndim == 2 else np.atleast_2d(x.squeeze())), -1)
    columns = [part.reshape(shape).T if order == "KxR" else part.reshape(shape) for part in (x, y)]
    origin = f"{size_of(x)} numbers as {order}"
    return Table(names=list(names), columns=columns, roles={"x": 0, "y": 1}, origin=origin), order


def _add_column(request: Request, table: Table, name: str, array: np.ndarray) -> None:
    """Add an array that has a value for each user, or one noise power for all."""
    shape, leaf = table.columns[0].shape, name.rpartition(".")[2]
    known, values = recognise(leaf), array.squeeze()
    key = name if leaf in table.names else leaf
    if values.shape == table.columns[0].squeeze().shape:
        values = values.reshape(shape)
    named_as_noise = known and known.column == "noise_dbm" and known.unit == "dbm"
    is_noise = request.role("noise_dbm") == key or named_as_noise
    if values.shape in (shape, shape[-1:]) or (is_noise and values.size == 1):
        table.names.append(key)
        table.columns.append(np.broadcast_to(values, shape))
    elif known and not request.role(known.column):
        problem = f"{shown(name)} ({size_of(array)}) does not have one value for each user"
        if values.size > 1 and not known.loose and (known.column != "z" or request.heights):
            raise request.error(0, f"{problem}.", [f"{known.column}@none"])
        request.warn(0, f"{problem}, and is ignored.")


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _role(name: str) -> str | None:
    known = recognise(name.rpartition(".")[2])
    return known.column if known else None


def _choose(request: Request, variables: Variables) -> Candidate:
    """The candidate that was chosen, or that stands out. Otherwise ask."""
    every = list(variables)
    words = dict(zip(every, words_for(every), strict=True))
    if {request.role("x"), request.role("y")} <= {*every, *words.values()}:
        return tuple(every[request.column(role, every) or 0] for role in "xy")
    if name := request.pick(every):
        return (name,)
    if struct := request.pick(list(map(_scope, every))):
        variables = {name: array for name, array in variables.items() if _scope(name) == struct}
    found = _candidates(variables, any_width=request.role("x") is not None)
    options = {c: words[c[0]] if len(c) == 1 else f"x@{words[c[0]]}:y@{words[c[1]]}" for c in found}
    best = _best(variables, found)
    objects = any(array is UNREADABLE for array in variables.values())
    if best and not (objects and len(best) == 1):
        if others := [request.spell(options[c]) for c in found if c != best and not {*c} & {*best}]:
            advice = " or ".join(others[:6])
            request.warn(0, f"other arrays may hold positions too; to read one, give {advice}.")
        return best
    # Neighbours of one length may be x and y under any names, such as those that np.savez makes up.
    numeric = {name: array for name, array in variables.items() if array.dtype.kind in "fiu"}
    vectors = [name for name, array in numeric.items() if array.squeeze().ndim == 1 and not _role(name)]
    pairs = [(x, y) for x, y in pairwise(vectors) if variables[x].size == variables[y].size]
    options |= {(x, y): f"x@{words[x]}:y@{words[y]}" for x, y in pairs}
    held = listed([f"{name} ({size_of(array)})" for name, array in variables.items()]) or "no arrays"
    mend = "Save only vectors x and y, a Kx2 matrix or x + jy; or choose columns, as in :x@2:y@3."
    if objects:
        mend = "Only MATLAB can read a table or another object: export it with writetable."
    raise request.error(0, f"found {held}, but not which are the users. {mend}", list(options.values()))


def _candidates(variables: Variables, any_width: bool) -> list[Candidate]:
    """Pairs such as x and y or xu and yu, and then the arrays whose shape fits positions.

    With ``any_width``, the columns were chosen, so a matrix may have further ones.
    """
    xs, ys = ([name for name in variables if _role(name) == role] for role in "xy")
    found: list[Candidate] = [(x, y) for x in xs for y in ys if _scope(x) == _scope(y)]
    for x, array in variables.items():
        twins = [x[:i] + chr(ord(letter) + 1) + x[i + 1 :] for i, letter in enumerate(x) if letter in "xX"]
        if x not in xs and array.size > 1:
            found += [(x, y) for y in twins if y in variables and variables[y].shape == array.shape]
    paired = {name for pair in found for name in pair}
    for name, array in variables.items():
        wide = any_width and array.ndim == 2 and array.shape[1] > 1
        shaped = array.dtype.kind in "fiu" and orders(np.atleast_2d(array).shape, wide) and not _role(name)
        is_complex = array.dtype.kind == "c" and _role(name) in (None, "z")
        fits = (shaped and array.squeeze().shape != (4,)) or is_complex
        if fits and array.size and name not in paired:
            found.append((name,))
    return [names for names in found if not other_unit_in(" ".join(names))] or found


def _best(variables: Variables, found: list[Candidate]) -> Candidate | None:
    """The only pair that is named x and y, or else the only array that may be the users."""
    arrays = {name for name, array in variables.items() if _may_be_users(name, array)}
    found = [names for names in found if speaks_of(names[0]) != "equipment"]
    named = {names[0] for names in found if len(names) == 1 and speaks_of(names[0]) == "users"}
    if pairs := [names for names in found if len(names) == 2]:
        size = variables[pairs[0][0]].size
        # A loop leaves scalars x and y behind; a vector such as user = [1, 2, 3] is one more column.
        others = arrays if size == 1 else [name for name in named if variables[name].size != size]
        return pairs[0] if len(pairs) == 1 and not others else None
    serious = [names for names in found if names[0] in named | arrays]
    # What has no telling name must be alone: the users may be in a form that is no candidate.
    return serious[0] if len(serious) == 1 and (named or len(arrays) == 1) else None


def _may_be_users(name: str, array: np.ndarray) -> bool:
    """Scalars, the fields of a struct of settings, and channels are not."""
    if array.size < 2 or _scope(name) or _role(name) in ROLES[3:]:
        return False
    if array.dtype.kind == "c":
        return array.squeeze().ndim == 1 and bool(np.abs(array).max() > _CHANNEL_LIKE)
    return array.dtype.kind in "fiu" and _role(name) != "z"
