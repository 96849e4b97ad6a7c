"""The files that commands write beside a result's page."""
