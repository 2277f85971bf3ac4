"""Channel state information (CSI): what a designer knows of a layout. Results are scored on the true one."""

import dataclasses

from pinchcast.model.links import Unseen
from pinchcast.model.users import Layouts


def known(layouts: Layouts) -> Layouts:
    """The layouts as their designer knows them. With perfect CSI, these are the very same objects.

    Otherwise their channel is line of sight. Under statistical CSI, the channel model can still be sampled.
    """
    if layouts.csi == "perfect" or layouts.factor is None or layouts.errors.statistical:
        return layouts
    if layouts.csi == "los":
        return dataclasses.replace(layouts, factor=None)
    assert layouts.receivers.factor
    errors = dataclasses.replace(layouts.errors, statistical=True)
    return dataclasses.replace(layouts, errors=errors).on_channel(Unseen(layouts.receivers.factor))


def known_for_beamformer(layouts: Layouts) -> Layouts:
    """The same for choosing W, the decoding order and time fractions. ``retune`` measures the channel."""
    return layouts if layouts.errors.retune else known(layouts)


def nominal(layouts: Layouts) -> Layouts:
    """The ``known`` layouts for a design that ignores the uncertainty. Line of sight needs no factor."""
    if not layouts.errors.statistical:
        return layouts
    errors = dataclasses.replace(layouts.errors, statistical=False)
    return dataclasses.replace(layouts, factor=None, errors=errors)


def allowed_for(layouts: Layouts) -> Layouts:
    """The ``known`` layouts with only the errors that a design allows for: none, unless it is robust."""
    if layouts.errors.robust:
        return layouts
    errors = dataclasses.replace(layouts.errors, position=0.0, user=0.0, channel=0.0)
    return dataclasses.replace(layouts, errors=errors)
