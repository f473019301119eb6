"""Self-contained HTML pages, with each figure also as SVG and its numbers as CSV."""
