"""What people read: the tables, figures and page, all made from the trials in a results folder.

Start with report.py, which writes every file of a report. It has study.py read the trials, and
tables.py, thresholds.py and comparisons.py make tables of numbers from them. sections.py turns
those into text for each experiment, and findings.py into sentences. presentation.py adds the LaTeX
tables, the figures and the page. replay.py computes one stored trial again.
"""
