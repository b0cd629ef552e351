"""Bayesian inference over large discrete structures, as scikit-learn estimators."""
