"""The median paper's table 2: sets for the elasticity of the duration, over intervals under random censoring.

The spells are simulated in the shape of the paper's, whose estimates this does not reproduce. The true
elasticity is 1/3. It writes median_table_2.tex to the current folder.
"""

from pathlib import Path

from sm_partialid import CensoredQuantReg, EndogCensoredMedian, compare, datasets

LABELS = {"benefit": "log UI benefit", "wage": "log annual wage", "slack": "unemployment rate"}
spells = datasets.mph_design("application").sample(3986, rng=0)


def pair(terms):
    formula = f"np.log(spell) ~ {terms}"
    robust = EndogCensoredMedian.from_formula(formula, spells, status="event")
    usual = CensoredQuantReg.from_formula(formula, spells, status="event")
    # The paper's own test is robust.fit(method="profile", kappa=1.5), which may not keep its level.
    return robust.fit(rng=0), usual.fit(method="hkp", n_boot=200, rng=0)


columns = [pair("benefit + wage + slack"), pair("benefit + wage + slack + age + married")]
table = compare(columns, alpha=0.1, cols="benefit", labels=LABELS, digits=2)
print(table)
caption = "Elasticity of the median duration with respect to the benefit"
Path("median_table_2.tex").write_text(table.as_latex(caption=caption, label="tab:median"))
