"""English for the usual words of French, Spanish and Portuguese tables."""

import re

_UNITS = {
    "percent": r"po?u?rcentages?|porcentajes?|p[eo]rcentage[mn]s?"
    r"|pour ?cent|por ci?ento",
    "per 1000": r"por mil(?! ?\w*[oõ][en])",
    # In English, miles are a distance.
    "thousands": r"milliers?|milhares|millares|(?:(?<=en )|(?<=\())miles|miles(?= de )"
    r"|(?<=\()(?:k|mil)(?=\))|mil(?= (?:habitantes|personas|pessoas))|^ths(?:_per)?$",
    "millions": r"millones|milh[oõ]es",
}
_DEMOGRAPHY = {
    "total fertility": r"isf|tgf|indi\w+ (?:synth|sint|conj)\w+ de f[eé]c\w+"
    r"|ta[sx]a (?:global|total) de fec\w+",
    "probability": r"probabili[td]\w+|prob|quotients?(?= de mort)",
    "mortality rate": r"ta(?:ux|[sx]as?) de mortali\w+|as[dm]r",
    "fertility rate": r"ta(?:ux|[sx]as?) de f[eé]c\w+",
    "net migration": r"solde migratoire|saldo migrat[oó]rio",
    "population": r"poblaci[oó]n|popula[cç][aã]o|effectifs?|habitante?s",
    "deaths": r"d[eé]c[eè]s|defunciones|muertes|[oó]bitos",
    "births": r"naissances|nacimientos|nascimentos",
    "age": r"(?:groupes?|tranches?|classes?) d.[aâ]ges?|(?:grupos? de )?(?:edad|idade)"
    r"|(?:grupo|faixa) et[aá]ri[oa]",
    "value": r"valeur|valor",
}


def _translated(text: str, glossary: dict[str, str]) -> str:
    for english, spellings in glossary.items():
        text = re.sub(rf"(?i)(?<![^\W_])(?:{spellings})(?![^\W_])", english, text)
    return text


def english_units(text: str) -> str:
    """With units such as "milliers" in English."""
    return _translated(text, _UNITS)


def english_demography(text: str) -> str:
    """With the names of demographic quantities in English."""
    return _translated(text, _DEMOGRAPHY)
