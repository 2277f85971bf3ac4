"""``export=FILE``: results as JSON, CSV or a MATLAB file."""

import csv
import dataclasses
import json
import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from pinchcast.errors import PinchcastError, UsageError
from pinchcast.formats.files import replacing, try_writing_beside
from pinchcast.formats.userfile import file_of
from pinchcast.formats.userfile.names import RECEIVERS
from pinchcast.model.designs import Stop
from pinchcast.model.results import Results, is_variable, join, nested, present
from pinchcast.model.variables import VARIABLES

ENDINGS = (".json", ".csv", ".mat")
_MAT_BYTES = 2**31  # MATLAB's limit for each variable
_MAT_NAME_LENGTH = 63
log = logging.getLogger("pinchcast")


def check(path: Path, users: str | None) -> None:
    """Refuse, before anything is computed, a file that could not be written."""
    if path.suffix.lower() not in ENDINGS:
        raise UsageError(f"export={path} has an unknown ending: use {', '.join(ENDINGS)}.")
    try:
        if users and path.resolve() == file_of(users).resolve():
            raise UsageError(f"export={path} would overwrite the users file: choose another name.")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise UsageError(f"export={path} exists and is not a writable file: choose another name.")
        if not path.parent.is_dir():
            raise UsageError(f"export={path} cannot be written: there is no folder {path.parent}. Create it.")
        try_writing_beside(path)
    except OSError as error:
        raise UsageError(
            f"export={path} cannot be written ({error.strerror}): choose another place."
        ) from None


def check_size(path: Path, size: int) -> None:
    """Refuse results whose largest column, of ``size`` bytes, the file's format could not hold."""
    if path.suffix.lower() == ".mat" and size >= _MAT_BYTES:
        raise UsageError(
            f"export={path} would have a variable of {size / 2**30:.1f} GiB, and MATLAB's limit is 2: "
            "lower realizations, export to .csv, or read the run's results.parquet with MATLAB's parquetread."
        )


def write(path: Path, config_hash: str, config: dict[str, Any], batches: Iterable[Results]) -> None:
    """Write by the file's ending. An earlier file of that name stays until the new one is whole."""
    batches = map(without_infinities, batches)
    try:
        with replacing(path.resolve()) as temporary:
            if path.suffix.lower() == ".csv":
                _csv(temporary, config, batches)
            elif path.suffix.lower() == ".mat":
                columns = _led(join(list(batches)).columns(), config)
                check_size(path, max(values.nbytes for values in columns.values()))
                _mat(temporary, config_hash, config, columns)
            else:
                _json(temporary, config_hash, config, batches)
    except OSError as error:
        advice = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        raise PinchcastError(
            f"export={path} could not be written: {error.strerror}.{advice} The result is stored, so the "
            "same command will only export it."
        ) from error


def read(path: Path) -> tuple[str, dict[str, Any], Results]:
    """The hash, the config and the results of a JSON export. Each trace is cut to its last value."""
    if path.suffix.lower() != ".json":
        raise UsageError(f"{path} cannot be reproduced, since it is no JSON export. Write: reproduce HASH.")
    try:
        data = json.loads(path.read_bytes())
        rows = data["realizations"]
        rows = [row | {"trace": row["trace"][-1:], "stop": Stop[row["stop"].upper()]} for row in rows]
        columns, names = _columns(rows, ""), list(rows[0]["baselines"])
        for name in names:
            columns |= _columns([row["baselines"][name] for row in rows], f"{name}_")
        results = without_infinities(Results.from_columns(columns, names))
        return str(data["hash"]), dict(data["config"]), results
    except OSError as error:
        raise UsageError(f"{path} cannot be read ({error.strerror}): check the path.") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise UsageError(f"{path} is not a whole JSON export: write one with export=FILE.json.") from None


def without_infinities(results: Results) -> Results:
    """The results as an export holds them. JSON has no infinity, so it becomes NaN, which is written null."""
    columns = results.columns()
    columns |= {key: np.where(np.isinf(v), np.nan, v) for key, v in columns.items() if np.isinf(v).any()}
    finite = Results.from_columns(columns, list(results.baselines))
    return dataclasses.replace(finite, objective=results.objective)


def _columns(rows: list[dict[str, Any]], prefix: str) -> dict[str, np.ndarray]:
    """The inverse of ``_rows``."""
    rows = [
        row | {f"variables.{name}": each for name, each in row.get("variables", {}).items()} for row in rows
    ]
    keys = [key for key in rows[0] if key not in ("baselines", "variables")]
    columns = {key: np.array([row[key] for row in rows], float) for key in keys}
    columns["beamformer"] = columns["beamformer"].view(complex)[..., 0]
    return {prefix + key: values for key, values in columns.items()}


def _plain(values: np.ndarray) -> list[Any]:
    """Lists of numbers, with None for a value that does not exist."""
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    absent = values != values
    return (np.where(absent, None, values) if absent.any() else values).tolist()  # type: ignore[call-overload]


def _led(columns: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """Under errors, the value that allows for them comes first."""
    errors = any(config.get(key) for key in ("position_error_mm", "user_error_mm", "channel_error"))
    first = ("realization", "misplaced_mean", "misplaced_p5") if errors else ()
    return {key: columns[key] for key in (*first, *columns) if key in columns}


def _rows(scores: Any, config: dict[str, Any]) -> list[dict[str, Any]]:
    fields = _led(present(scores), config)
    columns = {key: _plain(values) for key, values in fields.items() if isinstance(values, np.ndarray)}
    return [nested(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _json(path: Path, config_hash: str, config: dict[str, Any], batches: Iterable[Results]) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"hash": "{config_hash}", "config": {json.dumps(config)}, "realizations": [')
        separator = "\n"
        for batch in batches:
            baselines = {name: _rows(scores, config) for name, scores in batch.baselines.items()}
            for r, row in enumerate(_rows(batch, config)):
                row["trace"] = row["trace"][: max(1, row["iterations"])]
                row["stop"] = Stop(row["stop"]).name.lower()
                row["baselines"] = {name: rows[r] for name, rows in baselines.items()}
                file.write(separator + json.dumps(row))
                separator = ",\n"
        file.write("\n]}\n")


def _csv(path: Path, config: dict[str, Any], batches: Iterable[Results]) -> None:
    """One row for each realization: single numbers first, then arrays spread over columns numbered from 1."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for number, batch in enumerate(batches):
            columns = {
                "_".join([key, *(str(i + 1) for i in index)]): _plain(values[:, *index])
                for key, values in _csv_arrays(batch, config).items()
                for index in np.ndindex(values.shape[1:])
            }
            if number == 0:
                writer.writerow(columns)
            writer.writerows(zip(*columns.values(), strict=True))


def _csv_arrays(batch: Results, config: dict[str, Any]) -> dict[str, np.ndarray]:
    """The arrays that apply to a job, by the stems of their columns and in their order."""
    arrays = {key: values for key, values in _led(batch.columns(), config).items() if values.ndim == 1}
    arrays |= {
        "stop": np.array([Stop(stop).name.lower() for stop in batch.stop]),
        **_coordinates("user", batch.users),
        "noise_dbm": batch.noise_dbm,
        "user_rate": batch.user_rates,
        "position": batch.positions,
        "beamformer_re": batch.beamformer.real,
        "beamformer_im": batch.beamformer.imag,
    }
    if batch.groups.any():
        arrays["group"] = batch.groups
    if batch.eavesdroppers is not None:
        arrays |= _coordinates("eavesdropper", batch.eavesdroppers) | {"leak_rate": batch.leak_rates}
    if batch.eavesdropper_noise_dbm is not None:  # older runs lack it
        arrays["eavesdropper_noise_dbm"] = batch.eavesdropper_noise_dbm
    own = present(batch)
    arrays |= {each.csv_stem: own[name] for name, each in VARIABLES.items() if name in own}
    arrays |= {key.replace(".", "_"): values for key, values in own.items() if is_variable(key)}
    if batch.targets is not None:
        arrays |= _coordinates("target", batch.targets) | {"illumination_dbm": batch.illumination_dbm}
    return arrays | {f"{role}_z": own[f"{role}_heights"] for role in RECEIVERS if f"{role}_heights" in own}


def _coordinates(role: str, points: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{role}_x": points[..., 0], f"{role}_y": points[..., 1]}


def _mat(path: Path, config_hash: str, config: dict[str, Any], columns: dict[str, np.ndarray]) -> None:
    from scipy.io import savemat

    variables: dict[str, Any] = {"hash": config_hash, "config": json.dumps(config)}
    for key, values in nested(columns).items():  # a dict becomes a struct
        name = stem = re.sub(r"^(?=\d)", "x", key.replace("-", "_"))[:_MAT_NAME_LENGTH]
        copies = 0
        while name in variables or (name != key and name in columns):
            copies += 1
            name = f"{stem[: _MAT_NAME_LENGTH - len(str(copies)) - 1]}_{copies}"
        if name != key.replace("-", "_"):
            log.warning("In the .mat file, %s is called %s.", key, name)
        is_whole = isinstance(values, np.ndarray) and values.dtype.kind in "biu"
        # MATLAB rounds the result of any arithmetic with an integer.
        variables[name] = values.astype(float) if is_whole else values
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column", long_field_names=True)
