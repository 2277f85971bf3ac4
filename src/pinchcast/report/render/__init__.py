"""From a chart to its files: pictures, LaTeX and tables of numbers."""
