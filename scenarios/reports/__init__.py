"""The pages that commands write."""

from scenarios.reports.transitions import fan_chart as fan_chart
