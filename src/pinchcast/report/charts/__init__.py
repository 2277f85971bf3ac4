"""From stored runs to the curves of a chart."""
