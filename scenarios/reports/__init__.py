"""The pages that commands write."""

from abm.runs.fan_charts import fan_chart as fan_chart
