"""The blib, the tables and the HTML report."""
