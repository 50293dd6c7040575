"""Simulated snapshots: sources, noise and the array's imperfections.

Start with scene.py, which says what can be simulated, and simulate.py, which makes one trial of a
scene. That takes the sources' waveforms from waveforms.py, which draws their symbols with
sources.py, and the noise from noise.py. Every random number comes from streams.py.
"""
