"""The MLflow store. Nothing here imports MLflow before a store is opened."""

from pinchcast.pipeline.store.location import Location
from pinchcast.pipeline.store.record import Record
from pinchcast.pipeline.store.runs import Store

__all__ = ["Location", "Record", "Store"]
