"""From a config to the core's systems and starting positions."""
