"""What each set-identified model says about a row. No search and no test."""
