"""Compiled loops. They take C-ordered arrays, mostly float32, and scalars, and never allocate."""
