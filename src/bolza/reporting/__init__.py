"""Results as users see them: tables, figures and files."""
