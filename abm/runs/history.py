"""Moved to `tradeladder.reporting.run_history`."""

from tradeladder.reporting.run_history import changes_in_words as changes_in_words
from tradeladder.reporting.run_history import parameter_changes as parameter_changes
from tradeladder.reporting.run_history import warnings_of as warnings_of
from tradeladder.reporting.run_history import what_was_done as what_was_done
