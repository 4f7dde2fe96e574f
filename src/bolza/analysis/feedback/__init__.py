"""Feedback design: Riccati equations and the HJB test."""
