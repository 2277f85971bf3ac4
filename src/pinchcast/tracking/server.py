"""Serves MLflow's web interface from this process, without its assistant.

The assistant, which runs commands on the host for any local client, belongs to the FastAPI layer that
``mlflow server`` puts around its Flask app. The Flask app alone is the whole tracking interface.
"""

import logging
import os
from collections.abc import Callable
from typing import Any

from pinchcast.tracking.store import Store

# The page would still open the assistant's panel on a first visit, and offer its button.
# It would also forget the link's workflowType at the first click, and hide the runs.
_PREFERENCES = (
    b"<script>localStorage.setItem('mlflow.assistant.fab.autoOpenedOnFirstLoad_v1', 'true');"
    b"localStorage.setItem('mlflow.workflowType_v1', JSON.stringify('machine_learning'))</script>"
    b"<style>button:has(.assistant-fab-label){display:none!important}</style></head>"
)


def serve(store: Store, host: str, port: int, ready: Callable[[], None]) -> None:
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

    @app.after_request
    def set_preferences(response: Any) -> Any:
        if request.path == "/" and response.status_code == 200:
            response.direct_passthrough = False
            response.set_data(response.get_data().replace(b"</head>", _PREFERENCES, 1))
        return response

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with make_server(host, port, app, threaded=True) as server:
        ready()
        server.serve_forever()
