"""A differentiable solver for epidemics on dynamic partnership networks.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that
the command starts without loading JAX.
"""

from importlib.metadata import version

import lazy_loader

__version__ = version("jaxepi")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
