"""The cells that are wanted from each kind of file, before any of them is interpreted."""
