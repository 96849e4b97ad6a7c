"""What bad data raises."""


class DataError(ValueError):
    """A data file or a column in it is wrong. The command line exits with status 2."""
