"""Powell, Honore-Khan-Powell, Peng-Huang and plain quantile regression, and their resampling."""
