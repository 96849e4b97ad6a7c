"""One steady-state solver and one transition solver, for every declared model.

steady          the balanced growth path, by a nested fixed point
determinacy     whether that solution is isolated
linearization   the solution at nearby parameters, by the implicit function theorem
paths           a transition, by a fixed point in the path of the distribution
time_stepping   its backward (HJB) and forward (Kolmogorov) passes
feedback        its preconditioner
resizing        the jumps that a new step size causes
roots           Broyden's method and Anderson acceleration
diagnoses       the mistakes that solving shows, for `tradeladder check`
model           `LadderModel`, which joins a declaration to these solvers
"""
