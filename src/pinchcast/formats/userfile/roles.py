"""Give each role, such as x or realization, its column of a table."""

from difflib import get_close_matches
from itertools import pairwise

from pinchcast.formats.userfile.choices import Request, words_for
from pinchcast.formats.userfile.names import RECEIVERS, ROLES, Name, other_unit_in, recognise, squash
from pinchcast.formats.userfile.table import Table, listed, shown


def assign(request: Request, table: Table) -> dict[str, int]:
    """A role goes to the chosen column, else to the one in its place, else to the one of its name."""
    cells, words = table.names, words_for(table.names)
    given = _chosen(request, table)
    names = {i: name for i, cell in enumerate(cells) if (name := recognise(cell))}
    names = {i: name for i, name in names.items() if name.column not in given and i not in given.values()}
    for role, index in given.items():
        if index is not None:
            known = recognise(cells[index])
            unit = (known and known.unit) or other_unit_in(cells[index]) or ""
            names[index] = Name(role, unit or ("dbm" if role == "noise_dbm" else ""))
    named = {name.column for name in names.values()}
    if missing := {"x", "y"} - named:
        for role, index in given.items():
            if index is None or role in "xy":
                continue
            if (known := recognise(cells[index])) and known.column in missing:
                raise request.misfit(f"{role}@{request.role(role)}", f"takes the column of {known.column}")
        taken = {index for index, name in names.items() if name.column not in "xy"}
        free = [word for index, word in enumerate(words) if cells[index] and index not in taken]
        problem = f"{listed(cells)} is neither numbers nor a header with columns x and y"
        mend = "Name the columns x and y, separated as the numbers are."
        raise request.error(table.header, f"{problem}. {mend}", [f"x@{x}:y@{y}" for x, y in pairwise(free)])
    roles = {role: _column(request, table, role, names) for role in ROLES if role in named}
    # Ignoring a misspelt optional column would merge the layouts or the groups, or drop the noise.
    absent = {squash(role): role for role in ROLES[3:-1] if role not in roles and role not in given}
    for index, cell in enumerate(cells):
        if index not in names and (close := get_close_matches(squash(cell), absent, n=1, cutoff=0.85)):
            role = absent[close[0]]
            problem = f"the column {shown(cell)} looks like a misspelt {role}."
            raise request.error(table.header, problem, [f"{role}@{words[index]}", f"{role}@none"])
    return roles


def _chosen(request: Request, table: Table) -> dict[str, int | None]:
    """The roles that do not go by name; None for one that gets no column."""
    given: dict[str, int | None] = {}
    for role in ROLES:
        if (word := request.role(role)) is not None:
            index = request.column(role, table.names)
            if index is None and (word != "none" or role in "xy"):
                raise request.misfit(f"{role}@{word}", f"names no column among {listed(table.names)}")
            if index is not None and index in given.values():
                raise request.misfit(f"{role}@{word}", "takes a column twice")
            given[role] = index
    for index, name in enumerate(table.names):  # a column of that name may also be about something else
        if squash(name) == "role" and {*RECEIVERS} & {*map(str.lower, table.cells(index))}:
            given.setdefault("role", index)
    divided = table.columns[0].ndim == 2 or request.role("K") is not None
    if divided and given.setdefault("realization", None) is not None:
        raise request.misfit(f"realization@{request.role('realization')}", "divides the layouts twice")
    return {role: index for role, index in table.roles.items() if index not in given.values()} | given


def _column(request: Request, table: Table, role: str, names: dict[int, Name]) -> int:
    """The one column in the right unit among those named for a role."""
    found = [index for index, name in names.items() if name.column == role]
    is_ignored = role == "z" and not request.heights
    right = [index for index in found if names[index].has_right_unit or is_ignored]
    right = [index for index in right if not names[index].loose] or right
    if not right:
        unit = "dBm" if role == "noise_dbm" else "metres"
        cause = f"is not in {unit}" if names[found[0]].unit else "has no unit"
        column = shown(table.names[found[0]])
        problem = f"the column {column} {cause}. Give its values in {unit} and name it {role}."
        raise request.error(table.header, problem, ["noise_dbm@none"] if role == "noise_dbm" else [])
    if len(right) > 1:
        both = " and ".join(shown(table.names[index]) for index in right[:2])
        options = [f"{role}@{words_for(table.names)[index]}" for index in right]
        raise request.error(table.header, f"{both} both name the column {role}.", options)
    return right[0]
