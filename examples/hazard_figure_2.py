"""The like of the hazard paper's figure 2: the welfare gain over its confidence set for the elasticity.

The set and the severance effect are the paper's. It does not print K1 to K3, so these are made up. This
writes hazard_figure_2.png to the current folder.
"""

from sm_partialid import welfare

gains = welfare((-0.81, 0.48), severance=-0.233, k1=0.05, k2=0.95, k3=1.1)
print(gains.summary())
gains.plot().savefig("hazard_figure_2.png", dpi=100)
