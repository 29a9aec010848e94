"""The retrospective posterior of a case-control study."""
