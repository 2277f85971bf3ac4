"""pinchcast's results keep users and other receivers apart. Join them in a table with a column ``role``."""

import json
from typing import Any

import numpy as np

from pinchcast.formats.userfile.choices import Request
from pinchcast.formats.userfile.names import OTHERS, recognise
from pinchcast.formats.userfile.table import Table, reading

OF_USERS = {"noise_dbm": "noise_dbm", "groups": "groups", "users": "users", "user_heights": "z"}  # as columns
_OF_OTHERS = (f"{role}_{what}" for role in OTHERS for what in ("noise_dbm", "heights"))
FIELDS = (*OF_USERS, "user_rates", *OTHERS.values(), *_OF_OTHERS)
_DAMAGED = "this export is damaged. Write it again."
Others = dict[str, np.ndarray]  # columns such as eavesdropper_x, each of shape (R, count)


def others_in_arrays(request: Request, variables: dict[str, np.ndarray]) -> Others:
    """From a .json, .mat or Parquet file. An older export has the others' noise only in its config."""
    found: Others = {}
    with reading(f"{request.place()}: {_DAMAGED}"):
        config = json.loads(variables["config"].item()) if "config" in variables else {}
        start = variables["users"].shape[1]
        for role in (role for role, field in OTHERS.items() if field in variables):
            x, y = np.moveaxis(variables[OTHERS[role]], -1, 0)
            found |= {f"{role}_x": x, f"{role}_y": y}
            if (name := f"{role}_heights") in variables:
                found[f"{role}_z"] = variables[name].reshape(x.shape)
            if (name := f"{role}_noise_dbm") in variables:
                found[name] = variables[name].reshape(x.shape)
            elif role != "target" and "noise_dbm" in config and not config.get("users"):
                noise = np.array(config["noise_dbm"])
                found[name] = np.broadcast_to(noise[start:][: x.shape[1]] if noise.ndim else noise, x.shape)
            start += x.shape[1]
    return found


def others_in_columns(table: Table) -> Others:
    """From the columns of a .csv file, such as eavesdropper_x_1 and eavesdropper_x_2."""
    series: dict[str, list[np.ndarray]] = {}
    for name, column in zip(table.names, table.columns, strict=True):
        if name.startswith(tuple(OTHERS)):
            series.setdefault(name.rpartition("_")[0], []).append(column)
    return {name: np.stack(columns, axis=1) for name, columns in series.items()}


def add_others(request: Request, table: Table, others: Others) -> Table:
    """Put the others after the users of each layout."""
    meanings = {index: known.column for index, name in enumerate(table.names) if (known := recognise(name))}
    meanings |= {index: meaning for meaning, index in table.roles.items()} | {len(table.names): "role"}
    users = [*table.columns, np.full(table.columns[0].shape, "user")]
    table.names, table.columns = [*table.names, "role"], [column.astype(object) for column in users]
    for role in (role for role in OTHERS if f"{role}_x" in others):
        for index, column in enumerate(table.columns):
            implied: dict[str, Any] = {"role": role, "group": column[:, :1]}
            cells = others.get(f"{role}_{meanings[index]}", implied.get(meanings[index], ""))
            if meanings[index] == "noise_dbm" and f"{role}_noise_dbm" not in others:
                cells = _noise_of_users(request, role, users[index])
            with reading(f"{request.place()}: {_DAMAGED}"):
                table.columns[index] = np.hstack([column, np.broadcast_to(cells, others[f"{role}_x"].shape)])
    return table


def _noise_of_users(request: Request, role: str, noise: np.ndarray) -> np.ndarray:
    """What stands in for a noise that an older export lacks, or for a target's, which has no effect."""
    if role != "target" and request.role("noise_dbm") != "none":
        problem = f"this file lacks the noise of its {OTHERS[role]}"
        mend = "add :noise_dbm@none to its name, and list every receiver's noise in noise_dbm="
        if (noise != noise[:, :1]).any():
            raise request.error(0, f"{problem}, and that of its users differs: {mend}.")
        request.warn(0, f"{problem}; taking that of its users. For another, {mend}.")
    return noise[:, :1]
