"""The former home of this name."""

from abm.runs.paired_runs import PREFIX_OF_SERIES as PREFIX_OF_SERIES
