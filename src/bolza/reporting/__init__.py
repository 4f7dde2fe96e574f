"""Results as figures, tables, formulas, files and a page. Nothing here starts a solve."""
