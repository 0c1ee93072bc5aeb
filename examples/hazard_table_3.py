"""The hazard paper's table 3: sets for the elasticity of the exit rate, over intervals under independence.

The spells are simulated in the shape of the paper's, whose estimates this does not reproduce. The true
elasticity is -0.5. It writes hazard_table_3.tex to the current folder.
"""

from pathlib import Path

from sm_partialid import EndogCensoredMPH, MixedPropHazard, compare, datasets

LABELS = {"benefit": "log UI benefit", "wage": "log annual wage", "slack": "unemployment rate"}
BASELINES = [{"baseline": "weibull"}, {"baseline": "piecewise", "breaks": [5, 15]}]
TERMS = ["benefit + wage + slack", "benefit + wage + slack + age + married"]
spells = datasets.mph_design("application").sample(3986, rng=0)


def pair(terms, baseline):
    robust = EndogCensoredMPH.from_formula(f"spell ~ {terms}", spells, status="event", **baseline)
    usual = MixedPropHazard.from_formula(f"spell ~ {terms}", spells, status="event", **baseline)
    # The paper's own test is robust.fit(method="profile"), which may not keep its level.
    return robust.fit(rng=0), usual.fit()


columns = [pair(terms, baseline) for baseline in BASELINES for terms in TERMS]
table = compare(columns, alpha=0.1, cols="benefit", labels=LABELS, digits=2)
print(table)
caption = "Elasticity of the exit rate with respect to the benefit"
Path("hazard_table_3.tex").write_text(table.as_latex(caption=caption, label="tab:hazard"))
