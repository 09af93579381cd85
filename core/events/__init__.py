"""Exact, event-driven dynamics of hard cores, with or without steps outside them."""
