"""The Gompertz state-space model with a level of several components (docs/methods/experiments.md).

    log abundance = fluctuation + the series' own level + course + Σ effect × response(t)

The own level drifts, and may have momentum. A term's response follows it with τ, at once, or as a
pulse. Courses, and the series' deviations from their group's effects, are normal and enter
linearly, so the filter integrates them out, and the sampler sees only their scales.
"""
