"""Composes one job as the command line does."""

from pinchcast.config.composition.compose import Composer
from pinchcast.studies import sweeps


def request_of(overrides):
    (job,) = sweeps.plan(Composer(), overrides, multirun=False, advice="").jobs
    return job.request
