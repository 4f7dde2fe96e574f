"""The judge: replay, checks and verdict. It knows no solver. Begin with judge.py."""
