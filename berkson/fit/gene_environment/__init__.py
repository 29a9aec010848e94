"""The estimators behind `berkson.gene_environment`."""
