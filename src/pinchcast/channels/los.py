"""Line of sight (LoS) in free space, as in the paper."""

import numpy as np

from pinchcast.model.links import Links
from pinchcast.model.traits import ROOM_ONLY, with_traits


@with_traits(**ROOM_ONLY, passive=True)
def factor(links: Links) -> np.ndarray:
    """1 on every link; shape (K, P). The pipeline knows that, and does not call this function."""
    return np.ones(links.distance.shape)
