"""State functions, response functions and elastic constants of single rungs."""
