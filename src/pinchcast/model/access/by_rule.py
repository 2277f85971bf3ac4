"""An access scheme that is one function of a ``Reception``: ``rsma``, ``oma`` or a plug-in."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pinchcast.errors import PinchcastError
from pinchcast.model.access.scheme import Access, Reception
from pinchcast.model.answers import checked_array

_HIGHEST_SNR = 1e12  # of the weakest user; the search for the least power gives up here
_LOG_RANGE, _LEVELS, _ROUNDS = 60.0, 33, 8  # below it, each round tries this many powers between two others
_ROUNDING = 1e-5  # bit/s/Hz; it allows for single precision
_EACH_RECEIVER = "It must return (..., K + E): for each design, a rate for each user and eavesdropper."


@dataclass(frozen=True)
class ByRule(Access):
    """The downlink with the rates that a rule gives. They must not fall if all beams get more power."""

    rule: Callable[[Reception], np.ndarray]

    def rates(self, reception: Reception) -> np.ndarray:
        """The rule's checked rates. It is asked about one layout at a time."""
        if reception.groups.ndim > 1:
            return np.reshape([self.rates(each) for each in _layouts(reception)], reception.snr.shape[:-1])
        given = dataclasses.replace(reception, snr=reception.snr.copy(), groups=reception.groups.copy())
        with np.errstate(all="ignore"):
            answer = self.rule(given)
        who = f"access={self.system.access}"
        rates = checked_array(who, answer, reception.snr.shape[:-1], _EACH_RECEIVER)
        if (wrong := ~((rates > -_ROUNDING) & (rates < np.inf))).any():
            snr = reception.snr[wrong][0]
            raise PinchcastError(f"{who} returned NaN, infinity or a negative rate for the SNRs {snr}.")
        return np.maximum(rates, 0.0)

    def excess(self, reception: Reception, needed: np.ndarray) -> np.ndarray:
        """A grid search that zooms in finds the factor. It is 1 where no power is enough."""
        if reception.groups.ndim > 1:
            return np.array([self.excess(each, needed) for each in _layouts(reception)])
        if reception.declared is not None:  # it gets the axis of the powers that are tried
            reception = dataclasses.replace(reception, declared=reception.declared[..., None, :])
        weakest = np.maximum(reception.snr.sum(axis=-1).min(axis=-1), 1 / _HIGHEST_SNR**2)
        enough, step, found = np.log(_HIGHEST_SNR / weakest), _LOG_RANGE, np.zeros(weakest.shape, bool)
        for _ in range(_ROUNDS):
            step /= _LEVELS - 1
            factors = np.exp(enough[..., None] - step * np.arange(_LEVELS))[..., None, None]
            rates = self.rates(dataclasses.replace(reception, snr=reception.snr[..., None, :, :] * factors))
            count = (rates >= needed[reception.groups]).all(axis=-1).sum(axis=-1)
            enough, found = enough - step * np.maximum(count - 1, 0), found | (count > 0)
        return np.where(found, np.exp(-enough), 1.0)


def _layouts(reception: Reception) -> Iterator[Reception]:
    """Each layout's own reception, if the first axis of every field counts layouts."""
    for r, (snr, groups) in enumerate(zip(reception.snr, reception.groups, strict=True)):
        declared = None if reception.declared is None else reception.declared[r]
        yield dataclasses.replace(reception, snr=snr, groups=groups, declared=declared)
