"""The closures that can force the gyre."""

from typing import Any

from coarsegrain.closures import CLOSURES
from coarsegrain.closures.loading import GROUPS, find_closures
from coarsegrain.closures.mom6 import ZB20
from coarsegrain.errors import InputError, nearest
from coarsegrain.models.qg.forcing.backscatter import JANSEN_HELD, from_impulses
from coarsegrain.models.qg.forcing.momentum import MomentumClosure
from coarsegrain.models.qg.forcing.pmz14 import PMZ14, PMZ14_CONDITIONAL, PMZ14_STOCHASTIC
from coarsegrain.models.qg.model import GyreClosure
from coarsegrain.physics.targets import Equation

OWN = {closure.name: closure for closure in (PMZ14, PMZ14_STOCHASTIC, PMZ14_CONDITIONAL, JANSEN_HELD)}
BUILT_IN = (*(name for name, one in CLOSURES.items() if one.forces is Equation.MOMENTUM), ZB20, *OWN)


def find(given: Any) -> GyreClosure:
    """The closure that a name, a file or a function stands for, as it would offline."""
    if isinstance(given, GyreClosure):
        return given
    name = str(given).strip().lower().replace("-", "_")
    if name in OWN:
        return OWN[name]
    if name in GROUPS or isinstance(given, list | tuple):
        raise InputError("A simulation takes one closure. Use `coarsegrain online` to run several.")
    if name not in CLOSURES and (source := from_impulses(given)):
        return source
    if name == "impulses":
        raise InputError("The closure 'impulses' is given as the folder that `coarsegrain impulses` wrote.")
    try:
        closure, *_ = find_closures([given])  # any second one is the flux of a tracer
    except InputError as error:
        if str(error).startswith("There is no closure"):
            raise InputError(f"There is no closure '{given}'. {nearest(name, BUILT_IN)}") from None
        raise
    if closure.forces is not Equation.MOMENTUM:
        raise InputError(f"'{closure.name}' does not force the flow. {nearest('', BUILT_IN)}")
    if closure.scalars:
        raise InputError(f"'{closure.name}' reads {closure.scalars[0]}, which the gyre model does not have.")
    return MomentumClosure(closure.name, closure, published=closure.published, digest=closure.digest)
