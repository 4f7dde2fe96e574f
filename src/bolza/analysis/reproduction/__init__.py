"""Reproduction and invasion numbers, by the next-generation method of van den Driessche and Watmough."""
