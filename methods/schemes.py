"""The table of rotation schemes."""

from occasio.methods.rotation import PrnRotation
from occasio.methods.scheme import Scheme
from occasio.methods.two_phase import SCHEMES as OTHER_SCHEMES

SCHEMES: dict[str, Scheme] = {"prn": PrnRotation(), **OTHER_SCHEMES}
