"""DoseRealizations: equally likely sets of everyone's true dose."""
