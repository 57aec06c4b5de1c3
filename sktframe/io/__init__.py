"""Image files, PSF tables and saved estimators. Only `save` and `load` are public."""
