"""The questions that a model answers.

Each checks its concrete arguments, has `_evaluate` compute the answer, and explains a
concrete one that has failed.
"""
