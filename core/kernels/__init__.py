"""The compiled loops of smooth dynamics, and the tools that build them."""
