"""Off-line reports: read the files, call the rules, present the result."""
