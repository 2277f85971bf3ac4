"""The config keys that describe a system, and what their values mean for the messages and the beams."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np

from pinchcast.model.domains import Declarations
from pinchcast.settings import Range, setting

MOST_SUBCARRIERS = 50_000
# The built-in access schemes, each with the number of beams that it needs beyond one for each group.
ACCESS_SCHEMES = {"sdma": 0, "noma": 0, "rsma": 1, "oma": 0}

Count = Annotated[int, Range(1, 1024)]
Noise = Annotated[float, Range(-200, 100)]
Across = Annotated[float, Range(-1e4, 1e4)]
Length = Annotated[float, Range(0, 1e4)]
Mounted = Annotated[float, Range(0.01, 1e3)]  # the height of an antenna
Standing = Annotated[float, Range(0, 1e3)]  # the height of a receiver


@dataclass(frozen=True)
class AccessRule:
    """A user's own access scheme: one function, from a ``Reception`` to each receiver's rate."""

    name: str
    rates: Any = None  # the function, with its options; a stored run's system does not have it
    extra_beams: int = 0  # beyond one for each group

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Keys:
    """Every key of a ``System``, with its type, its range, its default and its help text."""

    M: Annotated[int, Range(1, 256)] = setting(4, "number of waveguides", neutral=False)
    N: Count = setting(12, "number of pinching antennas on each waveguide", neutral=False)
    K: Count = setting(4, "number of users", neutral=False)
    Dx: Annotated[float, Range(0.001, 1e4)] = setting(
        30.0, "length of the room and the waveguides, m", neutral=False
    )
    Dy: Length = setting(5.0, "width of the room, m", neutral=False)
    h: Mounted = setting(5.0, "height of the waveguides and the fixed arrays, m", neutral=False)
    L: Annotated[int, Range(2, 10**7)] = setting(
        1000, "number of candidate antenna positions (grid points) along a waveguide", neutral=False
    )
    Pt_dbm: Annotated[float, Range(-100, 100)] = setting(
        0.0, "total transmit power, dBm; in the uplink, the power of each user", neutral=False
    )
    noise_dbm: Noise | tuple[Noise, ...] = setting(
        -90.0, "noise power, dBm; or a [list], one for each user", neutral=False
    )
    fc_ghz: Annotated[float, Range(0.1, 1e4)] = setting(28.0, "carrier frequency, GHz", neutral=False)
    n_eff: Annotated[float, Range(1, 10)] = setting(
        1.44, "effective refractive index of the waveguides", neutral=False
    )
    loss_db_per_m: Annotated[float, Range(0, 100)] = setting(0.0, "waveguide loss, dB/m (0.08 is usual)")
    placement: Literal["uniform", "line", "hotspot"] = setting(
        "uniform", "where random users stand: uniform (in the whole room), line, or hotspot"
    )
    line_y: Across = setting(1.0, "y of the users with placement=line, m", neutral=False)
    hotspots: Count = setting(
        1, "number of discs of users with placement=hotspot; user k is in disc k mod hotspots", neutral=False
    )
    hotspot_radius_m: Length = setting(2.0, "radius of each hotspot, m", neutral=False)
    G: Count = setting(1, "number of multicast groups; user k is in group k mod G, so G=K is unicast")
    waveguides: Literal["parallel", "segmented"] = setting(
        "parallel", "parallel (side by side), or segmented (one after another in a row)"
    )
    combining: Literal["multiplex", "aggregate", "select", "division"] = setting(
        "multiplex",
        "how the waveguides are fed: multiplex optimises the beamformer; aggregate splits the power "
        "equally; select feeds one waveguide; division gives each waveguide its own stream",
    )
    # The key waveguide_y is kept under another name, because the property ``waveguide_y`` fills in the
    # default. So ``dataclasses.replace`` with another M or Dy spreads the waveguides anew.
    given_y: tuple[Across, ...] | None = setting(
        None, "a [list] with each waveguide's y, m; null spreads them evenly", key="waveguide_y"
    )
    radiation: Literal["equal", "proportional", "switched", "adjustable"] = setting(
        "equal",
        "how a waveguide's power is divided among its antennas: equal; proportional (each radiates the "
        "same fraction of what reaches it); switched (each is on or off); or adjustable (optimised). "
        "The antennas can still move among the L grid points",
    )
    radiated_share: Annotated[float, Range(0.001, 0.999999)] = setting(
        0.9, "fraction of the power that all N antennas radiate, with radiation=proportional", neutral=False
    )
    eavesdroppers: Annotated[int, Range(0, 1024)] = setting(
        0, "number of eavesdroppers; in a users file, they follow the users of each layout"
    )
    access: Any = setting("sdma", "multiple-access scheme: sdma, noma, rsma, oma, or your own")
    link: Literal["downlink", "uplink"] = setting(
        "downlink", "downlink; or uplink, where each user sends its own message at Pt_dbm"
    )
    bandwidth_mhz: Annotated[float, Range(0, 1e6)] = setting(0.0, "bandwidth, MHz; 0 is the narrowband model")
    subcarriers: Annotated[int, Range(1, MOST_SUBCARRIERS)] | None = setting(
        None, "number of subcarriers that sample the band; null chooses enough", neutral=False
    )
    targets: Annotated[int, Range(0, 1024)] = setting(
        0, "number of sensing targets or energy receivers; in a users file, they come last"
    )
    illumination_dbm: Annotated[float, Range(-200, 100)] | None = setting(
        None, "the power that each target must receive, dBm"
    )
    power_control: bool = setting(False, "in the uplink, also choose each user's power, up to Pt_dbm")
    feed_x: Length | tuple[Length, ...] | None = setting(
        None, "x of the feed points, m, or a [list] with one for each waveguide; null is the left end"
    )
    given_h: Mounted | tuple[Mounted, ...] | None = setting(  # it is named like ``given_y``
        None, "a [list] with each waveguide's height, m; null is h", key="waveguide_h"
    )
    user_height: Standing | tuple[Standing, Standing] | Literal["file"] = setting(
        0.0, "height of all receivers, m; [low, high] for random ones; or file, for the users file's z"
    )
    # This is no key: a job takes it from the traits of its access scheme and its objective.
    declared: Declarations = field(default=(), repr=False)

    @property
    def declared_size(self) -> int:
        """How many numbers the declared variables have together."""
        return sum(domain.size for _, domain in self.declared)

    @property
    def superposed(self) -> bool:
        """Whether several messages share one beam, as in downlink NOMA."""
        return self.access == "noma" and self.link == "downlink" and self.G > 1

    @property
    def has_access_rule(self) -> bool:
        """Whether the access scheme is one function of the received powers, which no kernel knows."""
        return self.access not in ("sdma", "noma")

    @property
    def chooses_shares(self) -> bool:
        """Whether a design also says how the antennas of a waveguide share its power."""
        return self.radiation in ("switched", "adjustable")

    @property
    def divided(self) -> bool:
        """Whether several waveguides each carry their own message, so that W is diagonal."""
        return self.combining == "division" and self.M > 1

    @property
    def beam_count(self) -> int:
        """B: a beam for each group, and then any that the access scheme adds."""
        is_own = isinstance(self.access, AccessRule)
        return self.G + int(self.access.extra_beams if is_own else ACCESS_SCHEMES[self.access])

    @property
    def is_overloaded_rsma(self) -> bool:
        """Whether there are more groups than waveguides, and an extra beam such as RSMA's common stream."""
        return self.M < self.G < self.beam_count

    def listener_noise(self, noise_dbm: np.ndarray) -> np.ndarray:
        """Noise powers (..., K + E). A list may also have entries for the targets, which decode nothing."""
        listeners = self.K + self.eavesdroppers
        lists_targets = noise_dbm.shape[-1:] == (listeners + self.targets,)
        return noise_dbm[..., :listeners] if lists_targets else noise_dbm
