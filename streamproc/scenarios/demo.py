"""The link that the command line uses when it is given none."""

import numpy as np

from streamproc.scenarios.scenario import Scenario

_DISTANCE = np.abs(np.subtract.outer(range(4), range(4)))

# Coloured noise, and a covariance that is not the channel's own SVD: the case that needs Theorem 1.
DEMO = Scenario(
    channel=[
        [1.0, 0.4j, -0.2, 0.1 + 0.1j],
        [0.3 - 0.2j, 0.9, 0.3j, -0.2],
        [0.1j, -0.4, 0.8 + 0.2j, 0.3],
        [0.2, 0.1 - 0.3j, 0.2j, 0.7],
    ],
    noise=0.3**_DISTANCE,
    covariance=10 * (-0.2) ** _DISTANCE,
)
