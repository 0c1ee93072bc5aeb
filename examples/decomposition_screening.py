"""Section 6 of Machado, Portugal and Guimaraes: screening shortens short spells and lengthens long ones.

It writes screening.png and screening_hazard.png to the current folder.
"""

import numpy as np

from sm_partialid import CensoredQuantReg, datasets

surveys = datasets.screening_surveys(rng=0)
# Spells of no length are floored at a quarter of a week, and treated as censored there.
limits = {"left": np.log(0.25), "right": "np.log(limit)"}
model = CensoredQuantReg.from_formula("np.log(weeks) ~ age + notice", surveys, **limits)
change = model.machado_mata("year", transform=np.exp, n_boot=200, rng=0)
print(change.summary())
change.plot().savefig("screening.png", dpi=100)
change.plot_hazard().savefig("screening_hazard.png", dpi=100)
