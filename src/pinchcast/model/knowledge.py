"""Channel state information (CSI): what a designer knows of a layout. Results are scored on the true one."""

import dataclasses

from pinchcast.model.users import Layouts


def known(layouts: Layouts) -> Layouts:
    """The layouts as their designer knows them. With perfect CSI, these are the very same objects."""
    if layouts.csi == "perfect" or layouts.factor is None:
        return layouts
    return dataclasses.replace(layouts, factor=None)


def known_for_beamformer(layouts: Layouts) -> Layouts:
    """The same for choosing W, the decoding order and time fractions. ``retune`` measures the channel."""
    return layouts if layouts.errors.retune else known(layouts)
