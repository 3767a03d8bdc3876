"""Runs of any population and disease graph. They share only the models' rates."""
