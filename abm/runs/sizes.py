"""The former home of these names."""

from abm.runs.request import Limits as Limits
from abm.runs.request import refuse_huge as refuse_huge
