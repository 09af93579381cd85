"""The one exception that analysis raises on purpose."""


class AnalysisError(ValueError):
    """A request that the dataset cannot answer. The message says why and what would mend it."""
