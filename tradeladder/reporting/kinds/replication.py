"""The tables and sentences that set the papers' printed figures beside ours."""

from tradeladder.core.storage import RecordLike
from tradeladder.reporting.renderer import Printout, Renderer
from tradeladder.reporting.report import Report
from tradeladder.reporting.terms import Vocabulary
from tradeladder.reporting.views import view_of

_DECIMALS = {"ours": 5, "tolerance": 5}
_RULE = (
    "A tolerance is half a unit of the printed digit, plus what rounding the printed parameters "
    "can move the figure. Values are in the papers' units, and ours are not recalibrated."
)
_GRADES = (
    "A distinct figure matches within its own printed rounding, matches within that of the "
    "printed parameters, or is further off. The last three columns are not counted."
)


class ReplicationRenderer(Renderer):
    """Shows a `Replication`, which adds the papers' parameters and charts."""

    def printout(self, words: Vocabulary) -> Printout:
        """The counts by paper."""
        return Printout("Replication", [view_of(self.tables["summary"], words)])

    def report(self) -> Report:
        """The counts, every miss and caveat, and a full table for each paper."""
        papers = self.provenance["papers"]
        rows = self.dataset.to_dataframe().reset_index(drop=True).round(_DECIMALS)
        full = rows.drop(columns=["model", "reason", "status"])
        headed = self.tables["summary"].rename(columns=str.capitalize)
        return Report(
            "Replication",
            headline=[_headline(model, tally) for model, tally in papers.items()],
            notes=[*self._own_checks(), _RULE],
            tables={name: one.round(_DECIMALS) for name, one in self.tables.items() if len(one)},
            appendix={model: full[rows.model == model] for model in papers},
            views={"summary": view_of(headed, Vocabulary())},
            captions={"summary": _GRADES},
        )

    def _own_checks(self) -> list[str]:
        checks = self.provenance["own_checks"]
        sentence = (
            f"{checks['hold']} of {checks['made']} checks of our own hold. They are no paper's "
            "figures, so they are not counted as matches."
        )
        return [sentence] if checks["made"] else []


def _headline(model: str, tally: RecordLike) -> str:
    """How many of one paper's distinct figures match, and what qualifies that count."""
    sentences = [f"{model}, after {tally['name']}:"]
    if tally["distinct"]:
        sentences.append(f"{tally['matches']} of {tally['distinct']} distinct figures match.")
    else:
        sentences.append("no printed figure is at hand to compare.")
    for group, (matches, size) in tally["groups"].items():
        sentences.append(f"Among {group}, it is {matches} of {size}.")
    if readings := tally["readings"]:
        sentences.append(f"Another reading of the paper would match {readings} of the misses.")
    if assumed := tally["assumed"]:
        sentences.append(
            f"{assumed} of the matches rest on an assumed input, or on a reading chosen with "
            "the answer in sight."
        )
    if "caveat" in tally:
        sentences.append(tally["caveat"])
    if repeats := tally["repeats"]:
        sentences.append(f"{repeats} more rows repeat others or are their differences.")
    return " ".join(sentences)
