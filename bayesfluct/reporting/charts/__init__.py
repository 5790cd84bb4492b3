"""Each figure is defined here once, as a `Chart`.

`drawing.py` draws one with matplotlib, and templates/chart.js in the report. Neither knows any
particular figure.
"""
