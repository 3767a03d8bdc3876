"""Warnings name the user's line, however deep they arise."""

import warnings

import pandas as pd

import jaxepi as je


def test_each_call_that_deserves_a_warning_gets_one():
    table = pd.DataFrame({"year": [2001, 2002, 2003], "prevalence (%)": [2, 99, 3]})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        je.PrevalenceData.from_dataframe(table)
        je.PrevalenceData.from_dataframe(table)
    assert [x.filename for x in caught] == [__file__] * 2
    assert caught[1].lineno == caught[0].lineno + 1
