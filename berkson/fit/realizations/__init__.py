"""The parts of the estimators that only realizations need."""
