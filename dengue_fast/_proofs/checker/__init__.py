"""The checker of proofs: exact arithmetic, no solver, and nothing but Python's standard library.

To audit it, read the files in this order. Each theorem stands beside the code that checks its hypotheses.

    limits, polynomials, numbers   Arithmetic, and the limits on untrusted input
    expressions, equations         From a model's text to exact equations
    region                         Solutions exist for all time, and end in a bounded polytope
    bounds                         Inequalities that hold on every limit set; extinction
    volterra, endemic              Convergence to one equilibrium
    theorem                        From a proof file to the theorem that it proves
"""
