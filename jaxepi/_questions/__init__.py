"""The questions that a model answers.

Each checks what is concrete, hands the rest to one compiled function, and turns a bad
traced value into NaN.
"""
