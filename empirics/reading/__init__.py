"""From a user's file to a table of numbers and identifiers."""
