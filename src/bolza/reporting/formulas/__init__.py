"""Mathematics as text, LaTeX and MathML."""
