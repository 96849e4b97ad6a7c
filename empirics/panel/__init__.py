"""Statistics of a firm panel, simulated or observed.

Every statistic is a formula in sums over rows. So a panel can be read a chunk at a time, and a
bootstrap draw only reweights sums that are already made.

| Job | Files |
|---|---|
| Reading | `sources`, `columns`, `rows`; `regrouping` for a panel that is larger than memory |
| Shared definitions | `cells` (groups and years), `sums`, `jobs`, `markets`, `bootstrap` |
| `panel_moments`, `bootstrap_moments` | `moments`, from the yearly sums of `moment_sums` |
| `firm_dynamics` | `dynamics`; `reading` and `lives` prepare its rows, and `dataset` its result |
| Its statistics | `demography`, `growth`, `leaders`, `performance`; `caveats` qualifies them |

To add a statistic of firm dynamics, write a `sums.Family`, list it in its file's `FAMILIES`, and
describe it in `tradeladder.core.panel_statistics`.
"""
