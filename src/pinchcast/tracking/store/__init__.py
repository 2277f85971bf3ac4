"""The MLflow store. Nothing here imports MLflow before it is needed."""

from pinchcast.tracking.store.location import Location
from pinchcast.tracking.store.record import Record
from pinchcast.tracking.store.runs import Store

__all__ = ["Location", "Record", "Store"]
