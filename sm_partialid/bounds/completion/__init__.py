"""Sets by completion: the extremes of an estimator over what censored spells may go on to do."""
