"""Serves MLflow's web interface from this process, without its assistant.

The assistant, which runs commands on the host for any local client, belongs to the FastAPI layer that
``mlflow server`` puts around its Flask app. The Flask app alone is the whole tracking interface.
"""

import json
import logging
import os
import urllib.parse
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from pinchcast.report.charts.readings import leading
from pinchcast.report.ui import descriptions, views
from pinchcast.tracking.store import Store
from pinchcast.tracking.store.runs import place_of_metric

MODE = "workflowType=machine_learning"
# The number that the terminal prints. Compare and the charts need it under one name in all runs, but it is
# stored as misplaced_mean under an error, and as value_mean without one. Only the browser gets this name.
_RESULT = "result_mean"
_RUN_REQUESTS = ("/ajax-api/2.0/mlflow/runs/get", "/ajax-api/2.0/mlflow/runs/search")


def page_of_all(numbers: Iterable[str]) -> str:
    """The page with the runs of all these experiments, after the server's address."""
    chosen = urllib.parse.quote(json.dumps(list(numbers), separators=(",", ":")))
    return f"/#/compare-experiments/s?experiments={chosen}&{MODE}"


def serve(store: Store, host: str, port: int, ready: Callable[[], None]) -> None:
    """Answer until interrupted."""
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=store.client.tracking_uri,
        _MLFLOW_SERVER_ARTIFACT_ROOT=str(store.location.artifact_root),
        _MLFLOW_SERVER_SERVE_ARTIFACTS="false",
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
    )
    from flask import jsonify, redirect, request
    from mlflow.server import app
    from werkzeug.serving import make_server

    head = Path(__file__).with_name("head.html").read_bytes() + b"</head>"

    @app.get("/all")
    def all_experiments() -> Any:
        return redirect("." + page_of_all(store.by_experiment()))

    @app.get("/view")
    def present_view() -> Any:
        """The page asks for this whenever it opens a table of runs."""
        asked = request.args.getlist("experiment")
        chosen = [own for number, own in store.by_experiment().items() if number in asked]
        for own in chosen:
            descriptions.catch_up(store, own)
        records = [record for own in chosen for record in own]
        return jsonify(views.view(records, _RESULT) if records else None)

    @app.before_request
    def check() -> Any:
        if request.path == "/":  # the browser's copy of the page may lack our head
            for header in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE"):
                request.environ.pop(header, None)
        elif request.path in _RUN_REQUESTS and _RESULT.encode() in request.get_data():
            message = f"{_RESULT} is not stored. Search or sort by value_mean, or by misplaced_mean."
            return {"error_code": "INVALID_PARAMETER_VALUE", "message": message}, 400
        return None

    @app.after_request
    def adapt(response: Any) -> Any:
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"</head>", head, 1))
            response.cache_control.no_store = True
        elif request.path in _RUN_REQUESTS and response.status_code == 200:
            answer = response.get_json()
            for run in answer.get("runs", [answer.get("run", {})]):
                _put_result_first(run.get("data", {}).get("metrics", []))
            response.set_data(json.dumps(answer))
        return response

    warnings.filterwarnings("ignore", module="mlflow")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    # The page tries a cloud's link to each artifact before it fetches the file, and MLflow logs the refusal.
    logging.getLogger("mlflow.server.handlers").addFilter(lambda line: "presigned" not in line.getMessage())
    with make_server(host, port, app, threaded=True) as server:
        ready()
        server.serve_forever()


def _put_result_first(metrics: list[dict[str, Any]]) -> None:
    """Compare opens on the first metric that all of its runs have."""
    metrics.sort(key=lambda each: place_of_metric(each["key"]))
    stem = leading({each["key"]: each["value"] for each in metrics})
    metrics[:0] = [each | {"key": _RESULT} for each in metrics if each["key"] == f"{stem}_mean"]
