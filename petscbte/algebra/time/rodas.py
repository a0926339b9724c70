"""The Rosenbrock method Rodas5P (G. Steinebach, BIT Numer. Math. 63, 27, 2023), and its stages for a linear equation.

For M ẏ = f(y) with the Jacobian J, stage i solves (M/(γh) − J) k_i = f(y + Σ a_ij k_j) + M Σ c_ij k_j / h.
"""

from __future__ import annotations

import numpy as np

from ...compiled import Integers1, Reals1, Reals2, kernel
from ...compiled.dense import add_scaled, clear, copy
from ...constants import Array
from ...operators.couplings import Couplings, add_links
from ...operators.equation import Equation
from ...operators.forms import Term
from ...operators.isotropic import add_rows
from ...operators.space import CLOCK, GROWTH, LOG_DENSITY
from ..linear.elimination import Elimination, Factors, solve_one

# fmt: off
GAMMA = 0.21193756319429014
_LAST = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
STATES = [  # a stage's state is the start, plus these times the earlier stages; the last row gives the result
    [],
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _LAST, [*_LAST, 1.0], [*_LAST, 1.0, 1.0], [*_LAST, 1.0, 1.0, 1.0],
]
RATES = [  # likewise what is added to its time derivative, times the step
    [],
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
]
BETWEEN = np.array([  # the factors of θ(1 − θ) θᵏ in the state at the share θ of a step
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on
RESULT = np.array(STATES[-1])
ORDER = 5  # of the error estimate, which is the last stage
STAGES = len(RATES)
STATE_WEIGHTS, RATE_WEIGHTS = (
    np.array([[*row, *[0.0] * (STAGES - len(row))] for row in rows[:STAGES]]) for rows in (STATES, RATES)
)


def _stages_of_time() -> Array:
    """The stages of ẏ = 1, for h = 1. LAPACK's rounding would depend on its threads, and the compiled loop on that."""
    stages: list[float] = []
    for rates in RATES:
        stages.append(GAMMA * (1 + sum(rate * stage for rate, stage in zip(rates, stages, strict=True))))
    return np.array(stages)


OF_TIME = _stages_of_time()
TIMES = STATE_WEIGHTS @ OF_TIME  # the share of the step at which each stage stands


def linear_stages(equation: Equation, factors: Elimination, states: Array, length: Array, changes: Array) -> Array:
    """The stages (stages, cases, size) of an equation whose ν is held, in one compiled loop.

    Where the field varies, `changes` has the change of its weight at each of the `TIMES`, and then its slope times h.
    Otherwise it is empty.
    """
    terms, isotropic = equation.terms, equation.terms.isotropic
    assert isotropic is not None
    whole = terms.couplings(equation.combination(states[:, GROWTH]))
    mass, field = terms.alone(Term.MASS), terms.alone(Term.FIELD)
    rows = equation.space.isotropic.start, isotropic.first, isotropic.end, isotropic.origins, isotropic.values
    stages = _stages(factors.factors, whole, mass, field, *rows, states, length, changes)
    return with_density_and_clock(stages, equation, states, length)


def with_density_and_clock(stages: Array, equation: Equation, states: Array, length: Array) -> Array:
    """In place. Where ν is held, both ln(density) and the time rise at a constant rate."""
    stages[:, :, GROWTH] = 0.0
    stages[:, :, LOG_DENSITY] = OF_TIME[:, None] * (length * states[:, GROWTH])
    stages[:, :, CLOCK] = OF_TIME[:, None] * (length * equation.tick)
    return stages


@kernel
def _stages(
    factors: Factors,
    whole: Couplings,
    mass: Couplings,
    field: Couplings,
    start: int,
    first: Integers1,
    end: Integers1,
    origins: Integers1,
    isotropic: Reals2,
    states: Reals2,
    length: Reals1,
    changes: Reals1,
) -> Array:
    """J k_j = M k_j/(γh) − r_j, where r_j is the right side of that stage. So J multiplies only the start."""
    count, size = states.shape
    layout, stages, rights = factors.layout, np.empty((STAGES, count, size)), np.empty((STAGES, size))
    slope, summed, right, work = np.empty(size), np.empty(size), np.empty(size), np.empty(3 * size)
    for case in range(count):
        clear(slope, 0, size)  # with the opposite sign, as `whole` is minus the operator
        add_links(whole, case, slope, layout, states[case], layout)
        add_rows(slope, states[case], start, first, end, origins, isotropic[whole.set_of[case]], -1.0)
        for i in range(STAGES):
            clear(summed, 0, size)
            clear(right, 0, size)
            add_scaled(right, 0, slope, 0, size, -1.0)
            for j in range(i):
                add_scaled(
                    summed,
                    0,
                    stages[j, case],
                    0,
                    size,
                    (STATE_WEIGHTS[i, j] / GAMMA + RATE_WEIGHTS[i, j]) / length[case],
                )
                add_scaled(right, 0, rights[j], 0, size, -STATE_WEIGHTS[i, j])
            add_links(mass, case, right, layout, summed, layout)
            if len(changes):
                clear(summed, 0, size)
                add_scaled(summed, 0, states[case], 0, size, -changes[i] - changes[STAGES] * OF_TIME[i])
                for j in range(i):
                    add_scaled(summed, 0, stages[j, case], 0, size, -changes[i] * STATE_WEIGHTS[i, j])
                add_links(field, case, right, layout, summed, layout)
            copy(rights[i], 0, right, 0, size)
            solve_one(factors, case, stages[i, case], right, work)
    return stages
