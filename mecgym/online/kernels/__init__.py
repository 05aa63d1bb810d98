"""The online rules, written once and compiled with numba.

The rules, the observation and every causal policy see only a `FrameState`, which holds nothing of
later frames. Only `clock.py` reads the stream, which lies in an `EpisodeBuffer`.
"""
