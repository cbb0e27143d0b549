"""The tolerances that decide verdicts. Each is named by its purpose, and stands here alone."""

# Settling: equilibria and cycles.
REST_RESIDUAL = 1e-10  # Newton's method has found an equilibrium when each state moves by less than this share.
CYCLE_RESIDUAL = 1e-7  # The same for a cycle. It lies above the error of the flow.
NEUTRAL_MULTIPLIER = 1e-7  # A multiplier this close to 1 neither attracts nor repels.
CYCLE_MARGIN = 1e-5  # A cycle attracts only if its multipliers are this far below 1, and so clear of their errors.
COARSE_CYCLE_MARGIN = 3e-4  # The same where a finer pass can follow.
NONLINEAR_SHARE = 0.25  # A fixed point holds a start if the non-linear terms take at most this share of its pull.
SAME_ATTRACTOR = 1e-4  # Equilibria or cycles whose periods and extremes agree to this share are one.
ESCAPE_FACTOR = 1e15  # A state is unbounded once it is so many times every number in the problem.

# Settling: motion that never repeats.
CHAOS_E_FOLDS = 100  # Motion is irregular once a displacement has stretched by so many e-folds.
LASTING_CHAOS_E_FOLDS = 10_000  # Beside another attractor it must last for so many, or it may be a passage.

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

# Equilibria.
# A root is an equilibrium if each rate is below this share of the terms that cancel in it.
RESIDUAL_TOLERANCE = 1e-6
# An eigenvalue, or its real part, is 0 if it is below this share of the largest eigenvalue.
NEUTRAL_EIGENVALUE = 1e-14
# A root is the disease-free state itself if it differs from that by less than this share of the greatest state.
DISEASE_FREE_ROOT_TOLERANCE = 1e-5
# A state lies on a jump if the two sides of the comparison differ by less than this share of their terms.
ON_JUMP_TOLERANCE = 1e-9
