from . import plot as plot
from ._data.prevalence import PrevalenceData as PrevalenceData
from ._data.reader import read_prevalence as read_prevalence
from ._calibrate.driver import fit as fit
from ._calibrate.result import Fit as Fit
from ._disease import SI as SI
from ._disease import SIR as SIR
from ._disease import Staged as Staged
from ._models.p_system import PSystem as PSystem
from ._models.results import Equilibrium as Equilibrium
from ._models.results import Solution as Solution
from ._models.results import States as States
from ._networks.dynamic import Network as Network
from ._parameters import parameters as parameters
from ._parameters import replace as replace
from ._questions import critical_value as critical_value
from ._questions import endemic_prevalence as endemic_prevalence
from ._questions import equilibrium as equilibrium
from ._questions import growth_rate as growth_rate
from ._questions import r0 as r0
from ._questions import solve as solve
from ._schedules import Logistic as Logistic
from ._schedules import Piecewise as Piecewise
from ._sensitivity import Sensitivity as Sensitivity
from ._sensitivity import sensitivity as sensitivity
from ._sweep.driver import sweep as sweep

__version__: str
