"""Fit the curve of noise colour against growth rate × sampling interval to our own simulations.

    python scripts/fit_noise_colour.py

It prints NOISE_COLOUR_CURVE for bayesfluct/communities/interacting.py.
"""

import numpy as np
from scipy import optimize

import bayesfluct as bf
from bayesfluct.communities.interacting import colour_of_growth


def main() -> None:
    growth = np.geomspace(0.02, 10, 40)
    options = {"times": 500, "communities": 30, "burn_in": 100, "dt": 0.005, "seed": 1}
    data = bf.simulate("glv", self_interaction=-growth, linear_noise=0.1 * growth**0.5, **options)
    colours = bf.describe(data).species.groupby("species", sort=False)["noise_colour"].mean()
    curve = optimize.curve_fit(colour_of_growth, growth, colours, (-1.7, 1, 2))[0]
    print(f"NOISE_COLOUR_CURVE = {tuple(curve.round(3).tolist())}")
    print(f"largest misfit {np.abs(colour_of_growth(growth, *curve) - colours).max():.3f}")


if __name__ == "__main__":
    main()
