"""A product line as data: its states and events, its R&D game and its Markov chain."""
