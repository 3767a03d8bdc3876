"""The captions of the figures, by the stems of their files."""

from matplotlib.figure import Figure

from ..parts import Part

CAPTIONS = {
    "comparison": "Each option against the baseline.",
    "cost-effectiveness": "The cost-effectiveness plane.",
    "acceptability": "Acceptability curves: the chance that each option is the best.",
    "frontier": "The best use of each budget.",
}


def figures_of(part: Part) -> dict[str, Figure]:
    """Those of a comparison's or a frontier's part, by the stems of their files."""
    stems = {caption: stem for stem, caption in CAPTIONS.items()}
    return {stems[caption]: figure for caption, figure in part.figures}
