"""What stops a run through no mistake of the user's."""


class RunError(RuntimeError):
    """The machine let the run down. What was committed is kept, and the same command resumes."""
