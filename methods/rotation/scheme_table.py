"""The table of rotation schemes."""

from occasio.methods.rotation.interface import Scheme
from occasio.methods.rotation.prn_windows import PrnRotation
from occasio.methods.two_phase import SCHEMES as OTHER_SCHEMES

SCHEMES: dict[str, Scheme] = {"prn": PrnRotation(), **OTHER_SCHEMES}
