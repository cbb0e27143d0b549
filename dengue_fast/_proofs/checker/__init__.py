"""The checker of proofs: exact arithmetic, no solver, and nothing but Python's standard library.

It trusts nothing in a certificate. Each `require` is a hypothesis of the theorem that is stated beside it.

To audit the mathematics, read these in order. The first four are all that a proof of extinction needs.

    theorem    What is claimed, and the order in which a certificate is checked
    inputs     How terms that are not polynomials are bounded
    region     Theorem 1: solutions exist for all time, and end in a bounded polytope
    bounds     Theorems 2 to 4: inequalities that hold on every limit set; extinction
    endemic    Theorems 6 and 7, with Lemmas 5 and 8: convergence to one equilibrium
    volterra   Lemmas 9 and 10: the Lyapunov functions for that

The rest is routine. `expressions` and `equations` read a model's text, and their reading is compared with that of the
package's other parser for every proof. `polynomials`, `numbers` and `limits` are arithmetic.

The sources that the theorems cite:

    Benaïm (1999), Dynamics of stochastic approximation algorithms. Séminaire de Probabilités XXXIII, 1-68.
    Blanchini (1999), Set invariance in control. Automatica 35, 1747-1767.
    Handelman (1988), Representing polynomials by positive linear functions on compact convex polyhedra.
        Pacific Journal of Mathematics 132, 35-62.
    Khalil (2002), Nonlinear Systems, third edition.
    Shuai and van den Driessche (2013), Global stability of infectious disease models using Lyapunov functions.
        SIAM Journal on Applied Mathematics 73, 1513-1532.
"""
