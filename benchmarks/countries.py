"""The 44 sub-Saharan countries that have World Bank HIV figures, and their model."""

import jaxepi as je

CODES = """
AGO BDI BEN BFA BWA CAF CIV CMR COD COG COM CPV ERI ETH GAB GHA GIN GMB GNB GNQ KEN LBR
LSO MDG MLI MOZ MRT MUS MWI NAM NER NGA RWA SDN SEN SLE SOM SSD STP SWZ SYC TCD TGO TZA
UGA ZAF ZMB ZWE
""".split()
