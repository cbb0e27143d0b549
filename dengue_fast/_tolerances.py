"""The tolerances that decide verdicts. Each is named by its purpose, and stands here alone."""

# Settling: the relative error that each step may make.
COARSE_STEP = 1e-4  # On the way to an attractor that is known, or under forcing.
LOOSE_STEP = 1e-3  # Where many pilots have shown that there is only one attractor, and that this will do.
EXPLORING_STEP = 1e-6  # Where no attractor is known, and there is no forcing.
TIGHTENING = 1e-2  # Pilots are run again with steps that are tighter by this factor, until their ends stop changing,
LEAST_STEP = 5e-13  # but never below this.
MISLABELLED_SHARE = 1 / 4000  # The other starts then get steps with which about this share may end wrongly.
CHECKING_STEP = 1e-6  # In the copies that try a trap, or survey chaos.
LASTING_STEP = 1e-5  # In those that show how long chaos lasts.
TORUS_STEP = 1e-7  # In those that survey a torus.
ROUGH_CYCLE_STEP = 1e-7  # In those that give a first estimate of a cycle's multipliers.
CYCLE_STEP = 1e-10  # In those that verify a cycle in the coarse pass.
FINE_CYCLE_STEP = 1e-12  # In those that verify a cycle in the fine pass.

# Settling: equilibria and cycles.
FORCED_RETURN = 2e-3  # Under forcing, a return this near, as a share of each state's extent, suggests a cycle.
FREE_RETURN = 1e-3  # The same without forcing.
REST_RESIDUAL = 1e-10  # Newton's method has found an equilibrium when each state moves by less than this share.
CYCLE_RESIDUAL = 1e-7  # The same for a cycle. It lies above the error of the flow.
NEUTRAL_MULTIPLIER = 1e-7  # An equilibrium's multiplier that is this close to 1 neither attracts nor repels.
NEUTRAL_CYCLE_MULTIPLIER = 1e-6  # The same for a cycle's.
CYCLE_MARGIN = 1e-5  # A cycle attracts only if its multipliers are this far below 1, and so clear of their errors.
COARSE_CYCLE_MARGIN = 3e-4  # The same where a finer pass can follow.
NONLINEAR_SHARE = 0.25  # A fixed point holds a start if the non-linear terms take at most this share of its pull.
SAME_CYCLE_POINT = 1e-5  # An orbit has closed if it comes back to within this share of each state.
SAME_ATTRACTOR = 1e-4  # Equilibria or cycles whose periods and extremes agree to this share are one,
SAME_TIMING = 0.004  # if their states' covariances over a lag also agree to this, in shares of the states' ranges.
SAME_AT_ZERO = 1e-12  # A state below this share of the greatest may hold nothing but the rounding of the others.
ESCAPE_FACTOR = 1e15  # A state is unbounded once it is so many times every number in the problem.
EQUILIBRIUM_TRAP_POINTS = 768  # The trap of an equilibrium is tried at so many points.
CYCLE_TRAP_POINTS = 256  # The same for that of a cycle.
TRAP_MARGIN = 0.75  # A trap keeps this share of the radius within which all of them passed.

# Settling: motion that never repeats.
CHAOS_E_FOLDS = 100  # Motion is irregular once a displacement has stretched by so many e-folds.
LASTING_CHAOS_E_FOLDS = 10_000  # Copies must follow it for so many in all, or it may be a passage to another end.
TRANSIENT_LEAK = 1 / 3  # A passage that outlasts the horizon counts as chaos while a smaller share of starts leave it.
TORUS_E_FOLDS = 5  # On a torus, a displacement changes by fewer e-folds than this in most of the horizon,
TORUS_RETURN = 0.05  # and copies that are pushed off it come back to within this share of the push.
EXTINCT_SHARE = 1e-9  # A group dies out there if it stays below this share,
EXTINCT_E_FOLDS = 30  # and falls by so many e-folds.
CLOUD_SHARE = 0.75  # A member moves on a known attractor if this share of its positions lie within the cloud.
CLOUD_OVERLAP = 0.5  # Two clouds are of one attractor if this share of either lies within the other.
SAME_APERIODIC_ATTRACTOR = 0.05  # So are two estimates without clouds, if their means agree to this share of the range.

# The structure of a model.
# A rate is 0 if it is below this share of the terms that cancel in it.
NEGLIGIBLE_RATE = 1e-13
# A total is conserved if its rate of change, on samples, is below this share of the rates of the states.
CONSERVATION_TOLERANCE = 1e-11
# Two totals are one if they differ by less than this share.
SAME_TOTAL_TOLERANCE = 1e-9
# A counter has stopped if its rate is below this share of the terms that cancel in it.
STOPPED_COUNTER_TOLERANCE = 1e-9

# The disease-free state and R0.
# Guesses at the population's size agree if the disease-free states that they lead to differ by less than this share.
SAME_DISEASE_FREE_TOLERANCE = 1e-6
# Uninfected states do not grow if their growth rate is below this share of their fastest rate.
NEGLIGIBLE_GROWTH = 1e-10
# An entry of F or V has the wrong sign only if it is beyond this share of its column.
WRONG_SIGN_TOLERANCE = 1e-12
# An infected state has no way out if that is slower than this share of its rates.
NEGLIGIBLE_EXIT = 1e-14
# Two derivatives that differ by less than this share are one.
SAME_SLOPE_TOLERANCE = 1e-6
# The most that a settled population may change, as a share of its flows.
SETTLED_POPULATION_TOLERANCE = 1e-3
# A total is kept if it changes by under this share of its flows. Rates may have been rounded.
REGION_TOTAL_TOLERANCE = 1e-6
# A formula this near 1, where R0 is 1, crosses with it.
SAME_THRESHOLD_TOLERANCE = 1e-5

# Equilibria.
# A root is an equilibrium if each rate is below this share of the terms that cancel in it.
RESIDUAL_TOLERANCE = 1e-6
# An eigenvalue, or its real part, is 0 if it is below this share of the largest eigenvalue.
NEUTRAL_EIGENVALUE = 1e-14
# A root is the disease-free state itself if it differs from that by less than this share of the greatest state.
DISEASE_FREE_ROOT_TOLERANCE = 1e-5
# A state lies on a jump if the two sides of the comparison differ by less than this share of their terms.
ON_JUMP_TOLERANCE = 1e-9
