"""What a plane of numbers may hold, in the words that messages use."""

SCIENCE = "science data"
ERRORS = "errors"
VARIANCES = "variances"
INVERSE_VARIANCES = "inverse variances"
WEIGHTS = "weights"
FLAGS = "flags"
LABELS = "labels"
OTHER = "auxiliary data"
UNCERTAINTIES = (ERRORS, VARIANCES, INVERSE_VARIANCES, WEIGHTS)
