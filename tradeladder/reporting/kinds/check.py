"""The table and sentences that say what the cross-checks found."""

import pandas as pd

from tradeladder.reporting.renderer import Printout, Renderer
from tradeladder.reporting.report import Report
from tradeladder.reporting.terms import Vocabulary
from tradeladder.reporting.views import View


class CheckRenderer(Renderer):
    """Shows the `Verdicts` of the cross-checks."""

    def printout(self, words: Vocabulary) -> Printout:
        """The whole page."""
        report = self.report()
        return super().printout(words)._replace(above=report.headline, below=report.notes)

    def report(self) -> Report:
        """Each check's verdict, below what failed and above why any was not made."""
        details = self.provenance["verdicts"]
        checks = self.provenance["checks"]
        verdicts = {name: "passed" if ok else "FAILED" for name, ok in checks.items()}
        verdicts |= dict.fromkeys(details["skipped"], "not made")
        meanings = details["meanings"].items()
        rows = [[name, verdicts[name], meaning] for name, meaning in meanings if name in verdicts]
        return Report(
            "Cross-checks",
            headline=self._findings(),
            notes=[*self._reasons_for_skipping(), *details["notes"]],
            tables={"checks": pd.DataFrame(rows, columns=["check", "verdict", "what_should_hold"])},
            views={"checks": View(["Check", "Verdict", "What should hold"], rows)},
        )

    def _findings(self) -> list[str]:
        findings = self.provenance["verdicts"]["findings"]
        failed = {name: texts for name, texts in findings.items() if texts}
        if not failed:
            return [f"All {len(findings)} checks passed."]
        return [
            f"{len(failed)} of {len(findings)} checks failed.",
            *(f"{name}: {text.rstrip('.')}." for name, texts in failed.items() for text in texts),
        ]

    def _reasons_for_skipping(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.provenance["verdicts"]["skipped"].items():
            by_reason.setdefault(reason, []).append(name)
        return [f"Not made, since {why}: {', '.join(names)}." for why, names in by_reason.items()]
