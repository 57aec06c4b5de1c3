"""The scikit-learn face: parameters, layout of X, fitted attributes and scoring."""
