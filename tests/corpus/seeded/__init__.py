"""Seeded problems, each held against a reference and a descent test that use nothing of bolza.

    PYTHONPATH=tests python -m corpus.seeded [FAMILY...] --seeds 0:51 --jobs 2

Only `trial` imports bolza.
"""
