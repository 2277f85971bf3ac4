"""The optional design variables, one file for each. ``variable.py`` says what such a file declares."""

from pinchcast.model.variables.declared import Declared
from pinchcast.model.variables.order import DecodingOrder
from pinchcast.model.variables.powers import UserPowers
from pinchcast.model.variables.shares import Shares

VARIABLES = {each.name: each for each in (DecodingOrder(), Shares(), UserPowers(), Declared())}
