"""Figures. Importing any of these loads matplotlib."""
