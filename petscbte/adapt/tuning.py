"""The tuned constants of the error control, with their sources. Those of a single solver stand in its own file.

accuracy   Chosen so that `runs/calibration.py` finds the true error under three times `error` in the SIGLO gases.
O2         Fitted to converged rates of the vibrational resonances of O2, pure and in air, from 2 to 250 Td.
speed      Chosen for the least time in `runs/benchmark.py` and on random jobs. No estimate of an error uses it.
limit      Ends a case that makes no progress. Only a case that fails comes near it.
"""

FITTED_AT = 1e-3  # the tolerance at which they were chosen

# ---- What the error is (error.py) ----

# accuracy. The finer of two grids is reported, and this share of their difference is its error. That is a bound if a
# bisection cuts the error to a third. Mostly it cuts it to a sixteenth.
GRID_SHARE = 0.5
# accuracy. Two solutions may agree by chance, so no error is claimed under this share of the tolerance.
CHANCE = 0.1
# accuracy. The truncation error falls as terms^(−p), with p between these. The slowest is that of a rate over a narrow
# resonance. To believe in a faster one would take a change of the error's sign for its end.
TRUNCATION_ORDERS = 0.75, 2.0
# accuracy. A floor on the truncation error, as a share of |y(n−1) − y(n−2)|: up to `FEW_TERMS`, and with more.
TRUNCATION_FLOORS = 0.015, 0.2
FEW_TERMS = 8
# accuracy. The share of ∫ σ v |F_0,fine − F_0,coarse| that counts as the error of a steady rate.
UNCANCELLED_SHARE = 0.05
# accuracy. Times (drift / thermal speed)², the error of rates with up to `FEW_TERMS`, as in CO2 and HCl over 400 Td.
ANISOTROPY_ERROR = 0.07
# accuracy. The error of a grid that the user fixed, over its distance from its bisection, which has an error too.
FIXED_GRID_MARGIN = 1.25
# accuracy. The weight of the negative share of F_0 in time. Two grids then differ in it by under 1% of the electrons.
NEGATIVE_WEIGHT = 0.2
FADING = 0.5  # accuracy. The rate at which an error fades in time, over that at which the gas exchanges energy.

# ---- Narrow resonances (resonances.py) ----

SHIELDING_DEPTH = 0.8  # O2. Self-shielding lowers a rate by this share of the resonance's area over E/N.
SHIELDING_TERMS = 0.6  # O2. Times the energy gained in a free path over the width: the terms that show half of it.
SHIELDING_STEEPNESS = 2.3  # O2. The power of the terms at which the other half shows.
SHIELDING_SHOWN = 1.5  # O2. Times the terms that show half: from there on, a comparison of terms shows the rest.
SHIELDING_FROM_TERMS = 12  # O2. With fewer, if the user fixed them, it belongs to the truncation that `error` omits.
PEAK_WIDTHS_IN_CELL = 2.0  # O2. A coarse cell that spans so many widths of a peak resolves it.
SHIELDING_HIDES_FROM = 3.0  # O2. Times that size: from there on, both grids miss the self-shielding alike.
CUSP_HIDES_FROM = 1.5  # O2. Likewise for the cusp of F_0.
CUSP_ERROR = 0.7  # O2. The error of a cusp, over the rise of F_0 across a fine cell.
CUSP_LEAST_FIELD = 5.0  # O2. In Td. In a weaker field a cusp is so deep that two grids differ plainly.
SWEEPING_FIELD = 20.0  # O2. In Td. In time, a weaker field counts as this: its self-shielding takes long to deepen.
NARROW_PEAK = 0.05  # O2. In eV. Waves pass a wider resonance unnoticed.
FAINT_PEAK = 0.02  # speed. Of the tolerance: a peak that hides less of its own rate gets no knots for it.
ESTIMATED_PEAK = 10.0  # speed. The factor on that for the first grid, whose estimate of F_0 is rough.
PEAK_MARGIN = 1.5  # speed. On the cells of a peak, as new knots do not fall exactly where they are asked for.
MOST_PROBES = 500  # speed.

# ---- Where a grid may end (tails.py) ----

TYPICAL_RATE = 1e-15  # accuracy. In m³/s: a rate coefficient over this is about the share of electrons that causes it.
TRANSPORT_TAIL = 1e-3  # accuracy. The share of the electrons down to which transport coefficients feel the tail.
TAIL_ERROR_WEIGHT = 0.05  # accuracy. Of the relative error of F_0 in a deep tail, which is so within a few percent.
# accuracy. In time: the highest cutoff, as a share of the tolerance; and a tail share that is too high at a grid's end.
HIGHEST_CUTOFF = 1e-2
OVERFLOWING_TAIL = 1e-4
FAR_FROM_ELECTRONS = 100.0  # speed. In mean energies: what a run in time shows out there is noise, and no tail.

# ---- Checked cases that speak for their neighbours (neighbours.py) ----

NEIGHBOUR_DISTANCE = 0.18  # accuracy. The largest difference in the logarithm of any condition.
NEIGHBOUR_RATE_FACTOR = 5.0  # accuracy. The largest factor between a rate and its value in the checked case.
# accuracy. By how much an error may grow over a unit of that distance: as a share of itself, of its part from the
# knots, and of the tolerance.
NEIGHBOUR_GROWTH = 1.0, 2.0, 0.5
TRACE_FRACTION = 1e-3  # accuracy. A species or state with a smaller share of the gas counts only through the rates.
NEIGHBOUR_BIN = (
    0.05  # speed. In a sweep, cases whose other conditions share bins of this width form a line in the field.
)

# ---- What to refine (refinement.py) ----

TERMS_SHARE = 0.8  # speed. Of the allowed error, what terms may take before that of the grid is known.
OVERSHADOWED = 30.0  # speed. A part of the error is left alone while another is so many times as large.
TERMS_FOR_WAVES = 20  # speed. In time, with fewer terms, knots and steps wait for that.
FAR_OFF = 40.0  # speed. Steps that leave so many times the allowed error skip a level.
STALLED = 0.7  # speed. A refinement that leaves this share of its error has not helped.
STALLED_CUTS = 1.6  # speed. After such a one, every cell is cut into at least so many.
KNOT_ORDER = 3  # speed. The power of a cell's width at which its error falls, where cross sections have kinks.
KNOT_MARGIN = 3.0  # speed. The factor by which new knots aim below the allowed error.
MOST_CUTS = 8  # speed. The most parts into which one refinement cuts a cell.
UNMEASURED_REDUCTION = 12.0  # speed. The factor that new knots aim for where a solution is rough but shows no error.
RATE_BLAME = 0.85  # speed. The share of a rate's error that is laid on the cells where its collisions happen.
TAIL_WEIGHT = 0.3  # speed. The weight of the tail's local relative error, beside the bulk's error in norm.
OPTIONAL_ROUNDS = 3  # speed. The refinements that are spent on optional results alone.
OPTIONAL_GAIN = 4.0  # speed. The factor by which each of those is hoped to cut their error.
ROUGH_ROUNDS = 2  # speed. The refinements that are spent on a rough solution, which may be rough on any grid.
CHEAP_ROUNDS = 2  # speed. More such rounds are hoped for while the terms are few, as their errors then jump.

# ---- Where knots go (first_grid.py, knots.py, grids.py). All are for speed. ----

# A spline's error falls by half from knot to knot. With so many cells for each e-fold, that of the bulk stays under a
# deep tail: one that the user asks for, or from which the survivors of strong attachment come.
CELLS_PER_EFOLD_OF_DEEP_TAIL = 2.0
HEADROOM = 1.3  # By this factor in speed, a new grid reaches past the expected end of its tail.
LENGTHENING = 1.5  # By at least this factor in speed, a grid grows that has cut off a tail.
EVEN_CELLS = 5.4  # So many cells lie evenly over any grid.
CELLS_PAST_END = 12.0  # So many lie in each factor e of speed, past the end of a grid that was too short.
# A first grid has, at a tolerance of 1e-3, so many cells:
CELLS_PER_EFOLD = 0.15  # for each e-fold of F_0;
CELLS_IN_BULK = 3.0  # for each factor e of speed, where most electrons are;
CELLS_PER_VARIATION = 2.0  # for each unit of relative variation of the cross sections;
CELLS_PER_EFOLD_OF_RATES = 0.42  # for each e-fold, where the tail sets a wanted rate;
CELLS_PER_BEND = 2.8  # and there, for each unit of relative variation of the slope of ln F_0.
TOLERANCE_POWER = 0.2  # The cells grow as the tolerance to minus this power.
FIELD_STEP = 2.0  # A first grid serves all fields between two powers of this.
CONDITION_STEP = 2**0.25  # For it, every other condition is rounded to a power of this.
SHARING_WASTE = 1.6  # Cases share a grid that has up to so many times the cells that each needs.
SHARING_ENDS = 2.5  # The ends of the cases that share a grid differ by at most this factor, in speed.
SHARING_SLACK = 1.15  # A grid that is there serves a case that needs up to so many cells in each of its cells.

# ---- When to give up (control.py) ----

# limit. The work of one case, past which its resonant rates are given up, at a tolerance of 1e-3 or looser. It takes
# about ten seconds. It grows as the inverse of a tighter tolerance.
WORK_BOUND = 1e10
ROUND_OVER_SOLVE = 3.0  # limit. The work of a round, over that of its largest solve.
MOST_EXCESS = 100.0  # limit. An error of more times the tolerance says no more about the work that is left.
MOST_ROUNDS = 40  # limit. Of refinement for one case.
LEAST_GROWTH = 1.25  # limit. A grid is refined only if the limits leave room for so many times its cells.
UNCONVERGED_ROUNDS = 4  # limit. Likewise while the iteration stops too early, which no refinement mends.
OSCILLATING_GRIDS = 3  # limit. In a row, on which a tail may change its sign before the solution counts as spurious.
