"""The creative-destruction model's entries in the catalogue of moments. Definitions are assumed."""

from tradeladder.core.catalogue import FRACTION, GROSS, PER_YEAR, RATIO, Moment, prefixed, shared

SIZE_CLASSES = (1, 2, 3, 5, 10, 20)  # Least number of varieties in each.
_WAGES = "Home's wages"
_PER_DRAW = "per draw"


def _size_class(least: int, next_least: int | None) -> Moment:
    if next_least is None:
        held = f"{least} or more varieties"
    elif next_least > least + 1:
        held = f"{least} to {next_least - 1} varieties"
    else:
        held = "one variety" if least == 1 else f"{least} varieties"
    return Moment(
        f"firms_from_size_{least}", f"Firms with {held}", FRACTION, f"share of firms with {held}"
    )


_CHANCES = (
    Moment("innovation_rate", "Innovation rate", PER_YEAR, "draws by Home's firms per variety"),
    Moment("incumbent_rate", "Incumbents' arrival rate", PER_YEAR, "λ along a transition"),
    Moment("entrant_rate", "Entrants' arrival rate", PER_YEAR, "η along a transition"),
    Moment(
        "gain_exported",
        "Chance of gaining an export",
        _PER_DRAW,
        "share of draws that win an exported variety",
    ),
    Moment(
        "gain_nontraded",
        "Chance of gaining a non-traded variety",
        _PER_DRAW,
        "share of draws that win a non-traded variety",
    ),
    Moment(
        "lose_exported",
        "Chance of losing an export",
        PER_YEAR,
        "share of exported varieties whose owner loses both markets",
    ),
    Moment(
        "lose_export_market",
        "Chance of losing the export market",
        PER_YEAR,
        "share of exported varieties whose owner loses the export market alone",
    ),
    Moment(
        "lose_nontraded",
        "Chance of losing a non-traded variety",
        PER_YEAR,
        "share of non-traded varieties that their owner loses",
    ),
)
_RESEARCH = (
    Moment("exported_profit", "Profit of an export", _WAGES, "yearly profit per exported variety"),
    Moment(
        "nontraded_profit",
        "Profit of a non-traded variety",
        _WAGES,
        "yearly profit per non-traded variety",
    ),
    Moment(
        "exported_value",
        "Value of an export",
        _WAGES,
        "an exported variety's present value to its owner",
    ),
    Moment(
        "nontraded_value",
        "Value of a non-traded variety",
        _WAGES,
        "a non-traded variety's present value to its owner",
    ),
    *(
        Moment(
            f"{kind}_cost_scale",
            f"{kind.capitalize()}s' R&D cost",
            "own wages",
            f"the scale χ of R&D costs at which {kind}s would choose their arrival rate",
        )
        for kind in ("incumbent", "entrant")
    ),
    Moment("research_labor", "R&D labor", RATIO, "R&D workers per production worker"),
)
_JOB_FLOWS = (
    *shared("entry_rate", "exit_rate", "job_creation", "job_destruction"),
    Moment(
        "job_creation_by_entry",
        "Job creation by entry",
        PER_YEAR,
        "employment of firms that sold nothing a year before, over all employment",
    ),
    Moment(
        "job_destruction_by_exit",
        "Job destruction by exit",
        PER_YEAR,
        "employment of firms that sell nothing a year later, over all employment",
    ),
    Moment(
        "job_creation_by_exports",
        "Job creation by exports",
        PER_YEAR,
        "firms' gains in employment for exports between yearly dates, over all employment",
    ),
)
_AUTARKY_GROWTH = Moment(
    "autarky_growth",
    "Growth in autarky",
    PER_YEAR,
    "the innovation rate over θ, which holds with elasticity 1 and no barrier",
)
_BY_COUNTRY = (*shared("growth", "growth_as_printed"), _AUTARKY_GROWTH, *_CHANCES, *_RESEARCH)

MOMENTS = (
    *_BY_COUNTRY,
    *_JOB_FLOWS,
    *shared("yearly_entry_rate", "relative_wage", "export_share", "exporter_share"),
    *shared("aggregate_markup", "output_growth"),
    Moment(
        "growth_since_news",
        "Mean growth since the announcement",
        PER_YEAR,
        "growth along a transition, averaged over the years so far, which is less noisy",
    ),
    Moment(
        "research_labor_share",
        "Share of labor in R&D",
        FRACTION,
        "R&D workers over all workers, if firms choose their arrival rates",
    ),
    Moment(
        "employment_growth",
        "Employment growth",
        PER_YEAR,
        "the growth of labor that keeps arrival rates constant: (1-φ)/γ times growth",
    ),
    Moment(
        "autarky_growth_as_printed",
        "Growth in autarky by the paper's formula",
        PER_YEAR,
        "the innovation rate over θ - 1",
    ),
    Moment(
        "autarky_aggregate_markup",
        "Aggregate markup in autarky",
        GROSS,
        "(θ + 1)/θ, which holds with elasticity 1 and no barrier",
    ),
    Moment(
        "exported_varieties", "Exported varieties", FRACTION, "share of varieties that Home exports"
    ),
    Moment(
        "tfpr_premium",
        "Exporters' TFPR premium",
        RATIO,
        "exporters' geometric mean revenue per worker over other firms'",
    ),
    Moment(
        "trade_imbalance",
        "Trade imbalance",
        FRACTION,
        "the gap between exports and imports that the best wage leaves, as a share of trade",
    ),
    Moment(
        "log_consumption_wage",
        "Consumption wage",
        "log",
        "the log of the wage over the price index of what Home buys",
    ),
    Moment(
        "log_product_wage",
        "Product wage",
        "log",
        "the log of the wage over the prices of what Home makes, weighted by revenue",
    ),
    *(_size_class(*ends) for ends in zip(SIZE_CLASSES, [*SIZE_CLASSES[1:], None], strict=True)),
    *prefixed("foreign_", *_BY_COUNTRY),
    *prefixed("five_year_", *_JOB_FLOWS),
)
