"""The tolerances that bear on validity: loosen one, and a stated value or bound can be false.

A *share* is relative to the sensitivity's height, so it is also a loss of efficiency. A *feature length* is the
distance over which the information changes markedly; see `information.length_scales`.

The sizes of scans and samples come from trials on problems with known answers, not from a theorem. A larger one is
slower, and a smaller one can miss more.
"""

from typing import NamedTuple

# ---- What the error budget deducts -------------------------------------------------------------------------------

# Share. The rounding of the sums behind a sensitivity, with a margin of some thousand roundings.
ROUNDING_ERROR = 1e-12
# Share. A peak that lies against a slanting jump, or among very many protocols of like height, is
# found less exactly than others.
JUMP_PEAK_ERROR = 2e-5
# Share. Two rules that differ by this much say nothing of their own error, so the bound is then 0.
MAX_TRUSTED_ERROR = 0.1
# The error of a Gauss or adaptive rule is taken as this many times its distance from the next finer rule.
GAUSS_SAFETY_FACTOR = 2
# The error of a Sobol rule is taken as this many standard errors among this many independent scramblings.
SOBOL_STANDARD_ERRORS = 3
SOBOL_SCRAMBLINGS = 8
# Each has at least 2 to this power points, since a few can all miss one piece of the integrand.
LEAST_SOBOL_POWER = 5
# The error of numerical derivatives is taken as this many times what a quarter of the step changes.
DIFFERENCE_SAFETY_FACTOR = 2
# The relative error of a model's rows, by their origin. That of a Python function's differences is measured.
FORMULA_ROW_ERROR = 1e-15
LEAST_DIFFERENCE_ROW_ERROR = 1e-13
STATED_MATRIX_ROW_ERROR = 1e-10
ODE_ROW_ERROR = 1e-11  # or more, if that is measured
NORMAL_ROW_ERROR = 1e-13  # with the covariance of a run in them; a certificate measures the rest
SPECIAL_FUNCTION_ROW_ERROR = 1e-12  # of a censored life or a beta response, with any table or series that it needs
# The step of the differences that give the second derivatives of a mean that is no formula, relative to a parameter.
CURVATURE_STEP = 1e-3
# With correlated errors, this share of each sample's variance is added as independent noise, so that V can be factored
# however near two samples are. A certificate pays for what four times as much would change.
LEAST_NUGGET = 1e-10
# A row's error is its worst over the space, and the errors of several rows partly cancel. So a sensitivity is
# charged this many times less, times the collinearity of the rows, and never more than the cap. Both are rules of
# thumb.
ROW_ERROR_DISCOUNT = 10
MAX_ROW_ERROR_CHARGED = 1e-3

# ---- Proofs ------------------------------------------------------------------------------------------------------

# The kernels keep their own, in `intervals`, `elementary` and `taylor`.
# Outside them, each rounding is charged this share, which is twice what it can be, and each product of matrices this
# much for underflow.
BALL_ROUNDING = 2.0**-52
BALL_UNDERFLOW = 1e-305
# Share. The terms of a proof are joined by some twenty logarithms, products and exact sums. Each is off by a few units
# in the last place of a number below 1,500. This also covers weights that miss a sum of 1 by rounding.
PROOF_ROUNDING = 1e-10

# ---- The search for the sensitivity's maximum --------------------------------------------------------------------

# A finite domain up to this size is searched point by point. No scan of a range is larger either.
MAX_ENUMERATED = 5_000_000
# The points of a scan, by the number of predictors that vary; beyond three, so many for each.
SCAN_POINTS = {0: 1, 1: 257, 2: 41**2, 3: 15**3}
SCAN_POINTS_PER_PREDICTOR = 2000
# The scan for a certificate has this many times the points, and may take this many times the work.
CERTIFYING_SCAN_FACTOR = 4
# Climbs start from this many of the scan's peaks, and two more for each support point.
CLIMBS = 24
# On an oscillating function, climbs start from every peak of the scan that reaches this share of the highest.
RIVAL_PEAK_SHARE = 0.6
# The most distinct peaks that are kept, highest first.
MAX_PEAKS = 600
# Heights that agree to this many decimals form a plateau, on which one point stands for all.
PLATEAU_DECIMALS = 11
# The edges of a box are scanned in up to this many dimensions.
MAX_AXES_WITH_EDGES = 10
# The fewest and the most points on such an edge, and on a line of coordinate ascent.
EDGE_SCAN_POINTS = (17, 65)
LINE_SEARCH_POINTS = (5, 257)
# Beside a jump, climbs start again at so many distances, each half the last; at fewer within a search.
JUMP_RESTARTS = 11
QUICK_JUMP_RESTARTS = 5
# (point, node) pairs. A larger scan chooses its starts on a sample of the nodes, but of no fewer than these. The
# peaks of that approximation are climbed on all nodes if they reach this share of the highest.
SCAN_WORK = 5e6
MIN_SCAN_NODES = 32
APPROXIMATE_PEAK_SHARE = 0.9
# Feature lengths. The step of a climb's finite differences. It ends when it gains less than CLIMB_GAIN·step²,
# relative to the height, or after so many steps.
CLIMB_STEP = 1e-4
CLIMB_GAIN = 1e-2
MAX_CLIMB_STEPS = 60

# ---- The same search among whole protocols -----------------------------------------------------------------------


class ProtocolEffort(NamedTuple):
    countries: int  # scattered starts
    fineness: float  # the places to which a sample is shifted, in each feature length
    levels: int  # or of listed times, the most
    explored_peaks: int  # the neighbours of so many of the highest peaks are tried ...
    neighbour_rounds: int  # ... up to so many times over ...
    climbs: int  # ... and so many of them climbed each time
    patience: int  # iterations of the ICA that find nothing new
    scanned_nodes: int  # with more than twice as many, it seeks its starts on a sample of the nodes


QUICK_PROTOCOL_SEARCH = ProtocolEffort(
    countries=8, fineness=1.0, levels=25, explored_peaks=8, neighbour_rounds=1, climbs=12, patience=0, scanned_nodes=8
)
CERTIFYING_PROTOCOL_SEARCH = ProtocolEffort(
    countries=20,
    fineness=1.5,
    levels=130,
    explored_peaks=24,
    neighbour_rounds=4,
    climbs=64,
    patience=1,
    scanned_nodes=32,
)
# In their place, where the model oscillates or a setting moves its doses.
QUICK_RUGGED_SEARCH = ProtocolEffort(
    countries=16, fineness=1.0, levels=130, explored_peaks=8, neighbour_rounds=1, climbs=24, patience=0, scanned_nodes=8
)
CERTIFYING_RUGGED_SEARCH = ProtocolEffort(
    countries=40,
    fineness=1.5,
    levels=2000,
    explored_peaks=24,
    neighbour_rounds=4,
    climbs=64,
    patience=2,
    scanned_nodes=32,
)
# Without events a climb is cheap. Where the model oscillates, so many times as many neighbours are then climbed.
OSCILLATING_CLIMBS_FACTOR = 12
# A finite domain of up to so many is searched one by one.
MAX_LISTED_PROTOCOLS = 20_000
# Half of the starts are the highest among so many times their number. They are drawn from a box that overhangs each
# range by this share, so that its ends get their part.
PROTOCOLS_SCANNED_PER_COUNTRY = 16
PROTOCOL_OVERHANG = 0.1
# The fewest and the most places to which a sample is shifted on a range.
SHIFT_LINE_POINTS = (9, 2000)
# It is also shifted to both sides of so many events, and to so many landmarks.
SHIFT_LINE_EVENTS = 400
SHIFT_LINE_LANDMARKS = 64
# The most times that an ascent goes through all axes.
MAX_SHIFT_ROUNDS = 8
MAX_NUDGE_ROUNDS = 20
# The ICA goes on while a new peak is among so many highest, beside one for each seed; at most for so many iterations.
PEAKS_THAT_ARE_NEWS = 6
MAX_PEAK_ITERATIONS = 30
# Climbs start near so many of the highest peaks, at distances with an sd of up to so many feature lengths.
PEAKS_SHAKEN = 8
LARGEST_SHAKE = 0.5
# The samples are fitted at so many values of a setting that moves the doses.
MOST_PROFILED_VALUES = 2000
# Feature lengths. Peaks that are nearer count as one; and relatively, heights that are nearer count as known.
SAME_PROTOCOL_PEAK = 0.02
SAME_PROTOCOL_HEIGHT = 1e-7
# Against the best mix of groups, a design with less than this efficiency is of no use, though it may be the best of k.
ALL_BUT_SINGULAR_EFFICIENCY = 1e-6
# Where a climb may be stuck, nudges and climbs take so many turns. A move counts if it gains this share of the height.
SETTLING_ROUNDS = 4
LEAST_SHIFT_GAIN = 1e-10
# At the end, every coordinate of so many of the highest peaks is nudged.
PEAKS_SETTLED = 4

# ---- The length scales, on which every scan is laid out ----------------------------------------------------------

# The samples along a range before any is added.
FIRST_SAMPLES = 385
# About so many lines are sampled along it, counting each parameter vector, but at no fewer vectors than these.
SAMPLED_LINES_TIMES_NODES = 32
LEAST_SAMPLED_NODES = 4
# Gaps are subdivided in at most so many passes, and not once an axis has taken the work of so many rows of a formula.
SUBDIVISION_PASSES = 12
SAMPLING_WORK = 2e6
# The knots that record the outcome. Between two of them a scan is evenly spaced. A time with events gets more,
# if that is needed for so many in each feature length.
KNOTS = 257
KNOTS_PER_FEATURE = 8
# The most that a column of the rows may change between two samples, as a share of its largest value.
RESOLVED_CHANGE = 0.06
# The same, where that would take more than so many samples. A sine then has a dozen in each period.
SEEN_CHANGE = 0.5
FINE_SAMPLES = 4000
# A column that rises and falls by this many times its size, as in 2.5 periods, oscillates.
OSCILLATING_VARIATION = 10.0
# A scan then has so many points for each unit of that variation, which is eight in each period.
SCAN_POINTS_PER_VARIATION = 2
# With more unresolved changes above SEEN_CHANGE on one line, it oscillates too often for any bound to be given.
MAX_UNSEEN_CHANGES = 100
# An inner term of a formula that varies by less than this over the space makes nothing narrow.
STEEP_TERM_IN_ONE_PREDICTOR = 400
STEEP_TERM_IN_SEVERAL = 40
# The zeros of steep terms are *landmarks*. About so many are sought in each formula, shared among the parameter
# vectors, from a scan of so many points for each predictor, with differences of this many feature lengths.
LANDMARK_SEARCHES = 32
LANDMARK_SCAN_PER_AXIS = 32
LANDMARK_STEP = 1e-6
# Landmarks whose unit coordinates agree to so many decimals are one.
LANDMARK_DECIMALS = 7
# Share of the range. A landmark lies this far beside its zero: on the very spot, x/(eˣ − 1) is all rounding error.
LANDMARK_OFFSET = 1e-7
# The length scales are sampled closely around so many landmarks, down to this share of the range. A feature that is
# narrower can escape.
LANDMARKS_SAMPLED = 16
LANDMARK_RESOLUTION = 2e-6
# A Python function's values are examined for narrow features with the work of so many rows of a formula, on lines of
# between so many points. A place counts if it is rougher than its surroundings by this factor. So many are kept.
OUTLINE_WORK = 5e5
OUTLINE_LINE_POINTS = (1024, 32_768)
OUTLINE_CONTRAST = 100
MAX_OUTLINE_PLACES = 64

# ---- The search for the worst case in a box of parameters --------------------------------------------------------

# The scan has so many values for each free parameter and so many extra points, up to the limit; and the factor
# more for a certificate.
WORST_CASE_SCAN_PER_AXIS = 41
WORST_CASE_SCAN_EXTRA = 100
WORST_CASE_SCAN_LIMIT = 2000
WORST_CASE_CERTIFYING_FACTOR = 6
# A criterion that whitens many vectors for one value, as G does, divides that size by 1 + their number over this.
WORST_CASE_THINNING_WIDTH = 200
# It holds every corner of a box of up to this many dimensions.
MAX_AXES_WITH_CORNERS = 14
# Climbs start from so many of its peaks, and from the best of so many evaluations by DIRECT for each range.
WORST_CASE_CLIMBS = 24
DIRECT_EVALUATIONS_PER_AXIS = 40
# So many local worst cases mean that the value oscillates, perhaps faster than the grid. A second scan is then
# finer by these factors, by the number of free parameters, and climbs more often.
OSCILLATING_WORST_CASES = 12
FINER_WORST_CASE_SCAN = {1: 20, 2: 2}
FINER_WORST_CASE_CLIMBS = 100
# Share. Interpolated local optima that are off by more, at so many spot checks for each free parameter or on a first
# scan of bounds, may hide a worst case. A closer scan follows.
POOR_INTERPOLATION = 3e-3
SPOT_CHECKS_PER_AXIS = 8
# The points of those two scans, with one free parameter, with two, and with more. They are cut to what the model can
# afford, but the closer one never below the last sizes.
FIRST_BOUND_SCAN = (101, 300, 400)
CLOSER_BOUND_SCAN = (500, 2000, 8000)
LEAST_CLOSER_SCAN = (101, 300, 300)
# Where local optima come in batches, the closer scan shares out its points by second differences at the spot checks,
# with this share of the range as their step. An axis is flat if no step changes more than this share. A flat one and
# any other get at least so many points, and none gets more than so many.
ROUGHNESS_STEP = 0.03
FLAT_AXIS = 1e-6
LEAST_AXIS_POINTS = (3, 9)
MOST_AXIS_POINTS = 500
# Then so many of the highest places of the closer scan join the interpolant, and
# climbs on it start from so many.
SUSPECTS_INTERPOLATED = 800
SUSPECTS_CLIMBED = 300
# Heights that agree to so many decimals form a plateau, since local optima are noisy.
EXACT_SCAN_DECIMALS = 6
# Share. Interpolated worst cases within this of the worst are worked out exactly, and so are the maxima of a scan.
WORST_CASE_MARGIN = 0.05


class ExactEffort(NamedTuple):
    cases: int  # the most that are worked out, of either kind
    climbs: int  # from the worst of them
    step: float  # of those climbs' differences, as a share of the range


# Where local optima are found one by one, and where they are found in batches, which also leaves less noise.
EXACT_ONE_BY_ONE = ExactEffort(12, 12, 1e-2)
EXACT_IN_BATCHES = ExactEffort(100, 60, 2e-3)
# A user's ``local_design`` is held against a search at so many nodes, and may lose this share at each.
LOCAL_DESIGN_CHECKS = 3
LOCAL_DESIGN_SLACK = 1e-4

# ---- Integrals ---------------------------------------------------------------------------------------------------

# Rules reach to this normal score, beyond which lies 1e-9 on each side, or farther if more than this share of the
# value is left. What is left is charged, times the factor, for the design and for the optimum.
PRIOR_REACH = 6.0
NEGLIGIBLE_TAIL = 1e-7
TAIL_SAFETY_FACTOR = 2
# A tail is followed until its effect is below this, but not beyond this score, where 3e-89 is left.
FADED_TAIL = 1e-10
FARTHEST_SCORE = 20.0
# Up to this score, beyond which lies 3e-6, the model must be defined and the criterion finite. Farther out, such a
# place is cut off and named.
CHECKED_REACH = 4.5
# An effect that falls below this before it rises again is cut there, with a warning. Any other such mean is infinite.
DEEP_VALLEY = 1e-5
# An effect whose logarithm falls by less for each unit of the score, where it can be followed no farther, diverges.
LEAST_TAIL_DECAY = 0.5
# A reach that the design limits is not extended by less than this, which would only make a search start again.
LEAST_REACH_GAIN = 0.2
# By so much may the chance beyond one of SciPy's quantiles miss the one asked for, before it is sought anew.
QUANTILE_SLACK = 1e-8
# A margin is smooth in its normal scores if Gauss rules of these orders agree so well on its standardised moments.
SMOOTH_MARGIN_ORDERS = (20, 31)
SMOOTH_MARGIN_AGREEMENT = 1e-7
# Any other is resolved on panels, each with at most this error in those moments; their sum is charged. One that takes
# more panels, or has more atoms, is sampled.
MARGIN_PANEL_ERROR = 1e-11
MAX_MARGIN_PANELS = 60_000
MAX_DISCRETE_ATOMS = 1_000_000
# A discrete law is listed until its atoms are this light, and their sum is 1 but for rounding. Or so much is left to
# its upper tail, which is then extrapolated.
NEGLIGIBLE_ATOM = 1e-100
MASS_ROUNDING = 1e-6
MOST_UNLISTED_MASS = 9e-10
# Nodes with less than this share of the largest weight are dropped; less, where the reach is extended.
NEGLIGIBLE_NODE_WEIGHT = 1e-15
# Two low orders can agree by chance, so each axis is also held against a rule of this order. The difference
# counts if it exceeds the factor times the axis's own error estimate, plus the floor.
CROSS_CHECK_ORDER = 100
CROSS_CHECK_FACTOR = 10
CROSS_CHECK_FLOOR = 1e-6
# The cross-check is left out for a rule with a looser tolerance, which must only be one to start from; and if the
# least product rule has more nodes than these.
ROUGH_TOLERANCE = 1e-3
MAX_CROSS_CHECK_LINES = 64
# Share. The tolerance of the rule for a value that is reported.
VALUE_TOLERANCE = 1e-7
# Share. A prior's mean counts as infinite if a quick rule for the reference design ends with a larger error.
DIVERGENCE_ERROR = 0.1
# Share. If the finest Gauss rule for a design's value ends with a larger error, a warning says that it may be.
UNSETTLED_ERROR = 0.01
# No rule samples the end of a range, so a design is also tried at this quantile from each end.
END_QUANTILE = 1e-6
# The cubature error of a sensitivity is measured at the support and at so many peaks. An error at a lower point
# counts by its relative height to this power, since only the maximum enters the bound.
CUBATURE_PROBES = 24
PROBE_HEIGHT_POWER = 4
# Share. Two rules for the I-criterion's mean that are this close need no third. Their difference is charged.
QUADRATURE_AGREEMENT = 1e-6
# They are not compared along a singular value below this share of the largest, where rounding would decide.
UNCOMPARED_DIRECTION = 1e-6

# ---- The G-criterion's own maximum -------------------------------------------------------------------------------

# The points of its scan, by the number of predictors. Peaks that reach RIVAL_PEAK_SHARE are climbed.
PREDICTION_SCAN_POINTS = {1: 193, 2: 41**2}
PREDICTION_SCAN_POINTS_BEYOND = 7000
# At an optimum up to p(p + 1)/2 peaks can tie. This many more are climbed.
SPARE_PREDICTION_PEAKS = 8

# ---- Singular information ----------------------------------------------------------------------------------------

# M is read through its generalised inverse if a pivot is below this share of its diagonal entry.
DOUBTFUL_PIVOT = 1e-12
# A singular value of its root this small, against the reference design's, counts as zero.
NULL_SINGULAR_VALUE = 1e-7
# A target counts as estimable if it sticks out of the range of M by at most this share of its length.
ESTIMABLE_EXCESS = 1e-5
# A Custom criterion gets M multiplied out. A pivot below this share of its diagonal entry is then lost in rounding,
# so M counts as singular.
CUSTOM_LEAST_PIVOT = 1e-13
# In a matrix that a user states, an eigenvalue below this share of the largest is rounding, and so is a diagonal
# entry with a smaller root. On the scale of a correlation, it may be this far from symmetric and semidefinite.
ZERO_EIGENVALUE = 1e-14
ZERO_ROOT_OF_DIAGONAL = 1e-150
STATED_MATRIX_SLACK = 1e-6

# ---- A model's rows ----------------------------------------------------------------------------------------------

# Where the rows are 0/0, their limit is taken if they settle to within this share of their size.
SETTLED_LIMIT = 1e-4
# A range stops short of a setting that tells nothing, where the rows change by only this share over a decade.
SILENT_END_CHANGE = 1e-6
# A probability within four roundings of 1, whose gradient in log θ is below this, has levelled off.
LEVELLED_GAP = 8e-16
LEVELLED_SLOPE = 1e-6
# A Python function's differences get their steps, and their error is measured, at so many settings and nodes.
STEP_SETTINGS = 48
STEP_NODES = 4
# The slopes of one of its responses are rounding error if they are below this share of another's.
UNAFFECTED_RESPONSE = 1e-7
# A difference is taken on one side of a kink. There is one if a second difference exceeds its neighbour by this
# factor, and by these shares of the change in the mean and of the mean itself.
KINK_CONTRAST = 30
KINK_FLOOR_OF_CHANGE = 1e-3
KINK_FLOOR_OF_MEAN = 1e-12
# A difference has stepped over a spike if its centre lies off the other points' curve by so many times its bend.
SPIKE_CONTRAST = 10
# It is given arrays of settings, or of everything, if its values then agree with single calls to this share. It may
# integrate through a batch of times, less exactly.
BATCH_AGREEMENT = {"settings": 1e-4, "everything": 1e-9}

# ---- Blocks --------------------------------------------------------------------------------------------------------

# What the blocks leave of an entry of a row is rounding, below this share of it.
CONFOUNDED_WITH_BLOCKS = 1e-13
# A model has an intercept if its parameters can imitate a shift of all runs to within this share.
SHIFT_WITHIN_THE_MODEL = 1e-7

# ---- Differential equations ----------------------------------------------------------------------------------------


class OdeLevel(NamedTuple):
    tolerance: float  # of each step, relative to the size of each state and each sensitivity
    depth: float  # below this share of its peak, a state's tolerance is absolute
    shortest_step: float  # a share of the span; after an event, so short a step is taken whatever its error
    # If the rates depend on the time, its rounding hides what they do just after an event. So that the levels differ
    # by that, a first step of no more than so many roundings is taken if it converges.
    excused_roundings: float
    longest_timed_step: float  # a share of the span; if they do, no step is longer


# Each level is checked by the next.
ODE_LEVELS = (
    OdeLevel(1e-9, 1e-5, 1e-20, 1e10, 1 / 32),
    OdeLevel(1e-11, 1e-30, 1e-30, 1e8, 1 / 200),
    OdeLevel(1e-13, 0.0, 1e-60, 0.0, 1 / 1000),
)
# The first level is taken whose rows differ by no more than this from the next one's. A model is refused if the last
# two differ by more than the second.
ODE_WANTED_ROW_ERROR = 1e-8
ODE_WORST_ROW_ERROR = 1e-3
# A derivative by log θ has faded below this share of the largest such derivative.
ODE_FADED_EFFECT = 1e-10
# A smaller state is too near to underflow to be exact, and counts as 0.
ODE_SMALLEST_STATE = 1e-260
# Times that differ by this share are one instant, as 3·0.7 and 2.1 are.
ODE_SAME_INSTANT = 1e-15
# An event that is found by a search is sure to this share of the time since the start.
ODE_LOCATION_MARGIN = 3e-9
# Feature lengths. A point that is put beside an event lies at least so far from it.
EVENT_OFFSET = 1e-9
# The searches follow the events of so many parameter vectors. The length scales are sampled after so many.
EVENT_NODES = 16
EVENTS_SAMPLED = 2000
# A switch's signal is at its limit, or has not jumped, within this share of its terms.
ODE_SAME_SIGNAL = 1e-9
# A difference below this share of its terms is rounding.
ODE_CANCELLED = 1e-13
# A steady state is settled to so many times the tolerance of a step.
ODE_STEADY_FACTOR = 10

# ---- Spot checks of what users declare ---------------------------------------------------------------------------

# A function for a whole design's information counts as additive if it is so on this many random designs, to this
# accuracy on the scale of a correlation.
ADDITIVITY_TRIALS = 8
ADDITIVITY_SLACK = 1e-9
# A model's ``gradient`` may differ from numerical differences by this share, and so many times their own error.
GRADIENT_SLACK = 1e-4
GRADIENT_ERRORS = 100
# A Custom criterion is tried on this many matrices at each of these distances from the reference design's.
CUSTOM_TRIALS = 8
CUSTOM_TRIAL_DISTANCES = (0.1, 0.3, 1)
# By what share it may there break convexity (of the range of its values), its gradient, and its scale.
CUSTOM_CONVEXITY_SLACK = 1e-6
CUSTOM_GRADIENT_SLACK = 1e-3
CUSTOM_SCALE_SLACK = 1e-5
# The step of its numerical gradient, as a share of M itself in each direction.
CUSTOM_DIFFERENCE_STEP = 1e-4

# ---- The nearest rival -------------------------------------------------------------------------------------------

# A missed minimum overstates both the value and the bound. The scan of the rival's box has so many points, for one,
# two, and more parameters that do not enter its mean linearly; descents start from so many of them.
RIVAL_SCAN = (48, 256, 512)
RIVAL_STARTS = (6, 16, 32)
# That is for ranges of up to so many decades. For broader ones the scan grows in proportion, up to this factor.
DECADES_OF_A_SCAN = 8
BROADEST_SCAN = 6
# In a range that holds 0 it looks at sizes down to this share of the far end, and to this multiple of the least of 1,
# a predictor's range and one over that.
SMALLEST_SCANNED_SHARE = 1e-4
SMALLEST_SCANNED_SCALE = 1e-2
# A rival's narrow features are tried at so many of a design's settings.
SETTINGS_FOR_NARROW_RIVALS = 64
# For a certificate the scan is so many times as large, and so are the starts, as far as so many fits allow.
CERTIFYING_RIVAL_FACTOR = 8
CERTIFYING_RIVAL_FITS = 100_000
# A scan with more local minima than this share of its points has not resolved them, and the result says so.
UNRESOLVED_RIVAL_MINIMA = 0.1
# A descent ends with the Newton step that promises less than this share of the lack of fit; about its square is left.
RIVAL_FIT_TOLERANCE = 1e-10
# A lack of fit counts as 0 if its root is below so many times the error of the rival's own predictions ...
EXACT_FIT_ERRORS = 1e3
# ... which is at least this share of the change that doubling its parameters would make.
LEAST_PREDICTION_ERROR = 1e-15
# The sensitivity is also scanned on the length scales of so many of the fitted rivals, and climbed from so many places.
RIVALS_MEASURED = 8
NARROW_PLACES_CLIMBED = 4

# ---- Compromises -------------------------------------------------------------------------------------------------

# A design is aimed this far inside its floors, as a loss of efficiency, so that the polish's last digits keep them.
FLOOR_MARGIN = 1e-8
# Whether a given design keeps a floor is judged on nodes that hide no more than this; their error counts against it.
FLOOR_TOLERANCE = 1e-5

# ---- The target dose ---------------------------------------------------------------------------------------------

# A target dose is the first crossing on a scan of so many even doses, and as many on the model's length scales.
TARGET_DOSE_SCAN = 257
# The curve's slope there must agree to this share with that from twice the step; its own error is 15 times smaller.
TARGET_DOSE_SLOPE_ERROR = 1e-5

# ---- What counts as inside the space -----------------------------------------------------------------------------

# As a share of the ranges, by how much a point may break a constraint: after a projection, and if it is given.
PROJECTION_SLACK = 1e-12
MEMBERSHIP_SLACK = 1e-9
# A constraint of plain arithmetic is linear if, on so many points, it departs from its tangent by less than this share
# of its scale.
CONSTRAINT_SAMPLE = 64
CONSTRAINT_LINEARITY = 1e-9
# The two sides of a threshold in a constraint lie this share of the range apart.
TRACE_AMOUNT = 1e-12
# That leaving out an ingredient never breaks a constraint is tried on so many patterns of presence, or on all.
PRESENCE_PATTERNS = 2**16
# A user's point is moved into the space from this far outside: as a share of its size, as one of the range, and
# with constraints as one of the range again, for a point that was printed to six digits.
COORDINATE_SLACK = 1e-9
RANGE_SLACK = 1e-14
PRINTED_CONSTRAINT_SLACK = 1e-5
# So columns that an equality makes dependent may seem independent by up to this relative singular value.
DEPENDENCE_UNDER_CONSTRAINTS = 30 * PROJECTION_SLACK
# The share of the observations by which a design may break a limit on weights: from a search, and from a user,
# whose weights may be printed ones.
LIMIT_SLACK = 1e-9
PRINTED_LIMIT_SLACK = 1e-4

# ---- Saved results -----------------------------------------------------------------------------------------------

# A saved value stands if it is within this share, and so many error estimates, of the one worked out anew.
SAVED_VALUE_SLACK = 2e-5
SAVED_VALUE_ERRORS = 3
# If its bound is proved, the value may be lower by only this share, and what the new certificate is charged.
PROVED_VALUE_SLACK = 1e-6
# A saved bound stands if it exceeds the new one by no more than this.
SAVED_BOUND_SLACK = 1e-4
# Where theta is left out, the information and the criterion may differ by this share between trial values.
FREE_OF_THETA = 1e-6
