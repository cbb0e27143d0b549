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
