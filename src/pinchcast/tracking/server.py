"""Serves MLflow's web interface from this process, without its assistant.

The assistant, which runs commands on the host for any local client, belongs to the FastAPI layer that
``mlflow server`` puts around its Flask app. The Flask app alone is the whole tracking interface.
"""

import json
import logging
import os
from collections.abc import Callable, Mapping
from typing import Any

from pinchcast.tracking.store import Store
from pinchcast.tracking.store.record import place_of_metric

# The page would still open the assistant's panel on a first visit, and offer its button.
# It would also forget the link's workflowType at the first click, and hide the runs.
# It keeps the columns of each table in the browser. Those that the user has chosen there stay.
_PREFERENCES = """<script>
localStorage.setItem('mlflow.assistant.fab.autoOpenedOnFirstLoad_v1', 'true');
localStorage.setItem('mlflow.workflowType_v1', JSON.stringify('machine_learning'));
for (const [ids, view] of VIEWS) {
  const key = `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify(ids)}-ReactComponentState`;
  const state = JSON.parse(localStorage.getItem(key)) ?? {}, shown = String(state.selectedColumns);
  if (/(metrics|params)[.]/.test(shown) && shown !== localStorage.getItem(`pinchcast-${key}`)) continue;
  localStorage.setItem(key, JSON.stringify({...state, ...view}));
  localStorage.setItem(`pinchcast-${key}`, view.selectedColumns);
}
</script><style>button:has(.assistant-fab-label){display:none!important}</style></head>"""
_RUN_REQUESTS = ("/mlflow/runs/get", "/mlflow/runs/search")
Views = Mapping[tuple[str, ...], Any]  # the state of the runs' table, by the ids of its experiments


def serve(store: Store, host: str, port: int, views: Views, ready: Callable[[], None]) -> None:
    """Answer until interrupted."""
    location = store.location
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=store.client.tracking_uri,
        _MLFLOW_SERVER_ARTIFACT_ROOT=str(location.artifact_root),
        _MLFLOW_SERVER_SERVE_ARTIFACTS="false",
        MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false",
        MLFLOW_ENABLE_AI_GATEWAY="false",
    )
    from flask import request
    from mlflow.server import app
    from werkzeug.serving import make_server

    head = _PREFERENCES.replace("VIEWS", json.dumps(list(views.items())).replace("<", r"\u003c")).encode()

    @app.before_request
    def send_page_anew() -> None:
        """MLflow's file is the same for every store, so the browser's copy may hold other views."""
        if request.path == "/":
            for header in ("HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE"):
                request.environ.pop(header, None)

    @app.after_request
    def adapt(response: Any) -> Any:
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"</head>", head, 1))
            response.cache_control.no_store = True
        elif request.path.endswith(_RUN_REQUESTS) and response.status_code == 200:
            answer = response.get_json()
            for run in answer.get("runs", [answer.get("run", {})]):
                run.get("data", {}).get("metrics", []).sort(key=lambda each: place_of_metric(each["key"]))
            response.set_data(json.dumps(answer))
        return response

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with make_server(host, port, app, threaded=True) as server:
        ready()
        server.serve_forever()
