"""The analysis of Machado, Portugal and Guimaraes, on simulated surveys of the same shape as theirs.

Their samples are not available to us, so none of this reproduces their estimates. It writes three figures
to the current folder.
"""

import numpy as np

from sm_partialid import CensoredQuantReg, datasets

# Spells of no length are floored at a quarter of a week, and treated as censored there.
LIMITS = {"left": np.log(0.25), "right": "np.log(limit)"}
OPTIONS = {"transform": np.exp, "n_boot": 200, "rng": 0, "n_jobs": -1}

surveys = datasets.displaced_worker_surveys(rng=0)
formula = (
    "np.log(weeks) ~ center(age) + male + white + married + married_woman + center(schooling) "
    "+ center(tenure) + closing + notice + center(unemployment)"
)
early = CensoredQuantReg.from_formula(formula, surveys, subset="year == 1988", **LIMITS)
print(early.fit(q=[0.2, 0.5, 0.8], rng=0).summary(), end="\n\n")

model = CensoredQuantReg.from_formula(formula, surveys, **LIMITS)
change = model.machado_mata("year", q=[0.3, 0.5, 0.9], **OPTIONS)
print(change.summary(), end="\n\n")
print(change.by_covariate(["age", "male", "unemployment"], alpha=0.05).round(2), end="\n\n")
both = ["Intercept", "center(unemployment)"]
print(
    change.by_coefficient({"intercept": both[0], "unemployment": both[1], "both": both}).round(2), end="\n\n"
)
change.plot_fit().savefig("surveys_fit.png", dpi=100)

# Section 6 of the paper: better screening speeds one hidden type of worker and slows the other.
surveys = datasets.screening_surveys(rng=0)
model = CensoredQuantReg.from_formula("np.log(weeks) ~ age + notice", surveys, **LIMITS)
screening = model.machado_mata("year", **OPTIONS)
print(screening.summary())
screening.plot().savefig("screening.png", dpi=100)
screening.plot_hazard().savefig("screening_hazard.png", dpi=100)
