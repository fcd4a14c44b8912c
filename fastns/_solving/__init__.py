"""`solve` and `inv`: scale, precondition, refine, verify.

`api.py` hands a call to `drivers/solve.py`, and that to the stages in
`drivers/stages.py`. Each leaves to the next whatever it cannot vouch for:

1. `small/`: traced kernels, to n = 8 in lanes and for one matrix to 16, or 8 if
   complex. Masked items, with a NaN or a row of zeros, have a stage after them.
2. `large/`: one system at a time, by a factor in panels.
3. The pipeline, in single precision, or in lanes, or both (`drivers/batches.py`).
4. The pipeline in a double-precision tile, through every route and then other scalings
   (`drivers/last_resort.py`). It alone calls a regular-looking matrix singular.

The pipeline is `attempt` in attempt.py, and is compiled when an item first reaches it:

- find the structure, and choose a *route*, a row of a table (structure.py, routes.py);
- scale A by powers of two, to M (scaling.py);
- build the preconditioner S (`preconditioners/`, through dispatch.py);
- decide whether M is regular (regularity.py);
- X = S⁻¹B, and while need be X ← X + S⁻¹(B − MX) (solution.py, inverse.py);
- measure the backward error of X as it will be returned (verify.py).

Its `Trial` is *settled* if no other route, precision or scaling would end otherwise.
The orders at which a layout or a route changes are in crossovers.py.

These facts shape the code:

- A small backward error does not show that a matrix is regular. A bound from the
  determinant clears most, and an estimate from two solves the rest. Near 1/ε no
  estimate can tell, so a matrix there must also solve for a fixed pseudo-random vector.
- Solving MY = I keeps I − MY near κε, but lets I − YM reach κ²ε. The promise is on
  I − XA, so an inverse takes M from Aᴴ and returns X = Yᴴ.
- Making an inverse Hermitian by averaging mixes the two residuals, so it is done once,
  at the end. If the check then fails, it is first made right to its last digit.
- No absolute constant enters a tolerance, so that scaling changes nothing.
"""
