"""How a calibration's uncertainty reaches what is computed from its estimates."""
