"""Tables, figures and pages, from which each result builds its report."""
