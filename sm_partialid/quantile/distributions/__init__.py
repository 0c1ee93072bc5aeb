"""The distributions and hazards that a quantile process implies."""
