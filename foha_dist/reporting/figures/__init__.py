"""Figures, drawn without pyplot so that they touch no global state and need no display.

Start with charts.py, which lists the figures of a report; curves.py draws them. custom.py draws the
figure of `foha plot`. Both use panel.py for one pair of axes. layout.py draws an array, and
spectrum.py one estimate. style.py says how all of them look, and saves them.
"""
