"""The tables, figures and page that show a benchmark's results."""
