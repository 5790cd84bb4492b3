"""The Gompertz state-space model of a whole community (docs/methods/community-methods.md).

Over a step of length Δ, with ρ = exp(−1/τ), species i's log fluctuation moves as

    u_i ← ρ^Δ u_i + Δ Σ_j links[i, j] u_j + s(Δ) (shocks[i]·f + its own shock)

where s(Δ)² = (1 − ρ^2Δ)/(1 − ρ²). It is observed as level + u_i + errors[i]·g + its own noise. The
*factors* f and g are standard normal, new at each step, and the same for a community's species.
"""
