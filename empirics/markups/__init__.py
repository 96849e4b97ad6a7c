"""Firm markups: from a production function, from cost shares, and as accounting margins."""
