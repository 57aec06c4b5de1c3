"""Compiled loops. They take C-ordered float32 arrays and scalars, and never allocate."""
