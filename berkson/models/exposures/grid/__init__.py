"""GridDistribution: a ClassicalError whose true values lie on a grid."""
