"""How often each estimator's interval covers the truth: the table in docs/coverage.md."""
