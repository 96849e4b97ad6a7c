"""Moved to `tradeladder.reporting.wording`."""

from tradeladder.reporting.wording import Estimate as Estimate
from tradeladder.reporting.wording import change_sentences as change_sentences
from tradeladder.reporting.wording import change_summary as change_summary
from tradeladder.reporting.wording import changes_in as changes_in
from tradeladder.reporting.wording import gain_in_words as gain_in_words
from tradeladder.reporting.wording import listed as listed
from tradeladder.reporting.wording import moves_of as moves_of
from tradeladder.reporting.wording import timing as timing
