"""What every layer shares: types, checks, threads, images and their tiles."""
