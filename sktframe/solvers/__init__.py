"""Algorithms on one float32 image, free of scikit-learn and of data layout."""
