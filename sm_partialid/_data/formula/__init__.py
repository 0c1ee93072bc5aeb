"""From a formula's terms to its design matrix, for the sample and for new rows."""
