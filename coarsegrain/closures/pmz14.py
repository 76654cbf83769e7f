"""The closure of Porta Mana & Zanna (2014)."""

from coarsegrain.closures.kinds import Closure
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Placing
from coarsegrain.physics.targets import Equation


class PortaManaZanna(Closure):
    """F_q = κ∇²(Dq/Dt)."""

    forces = Equation.POTENTIAL_VORTICITY
    contains_target = True

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        return {"F_q": coarse.trim_halo(coarse.centres.laplacian(coarse.with_halo["Dq_Dt"]))}


PMZ14 = PortaManaZanna("pmz14", symbol="κ", units="m2", published=-(0.45**2), placing=Placing.CENTRES)
