"""What users hold and hand on: results, tables, figures and files."""
