"""The table of rotation schemes."""

from occasio.methods import two_phase
from occasio.methods.rotation import PrnRotation
from occasio.methods.scheme import Scheme

SCHEMES: dict[str, Scheme] = {"prn": PrnRotation(), **two_phase.SCHEMES}
