"""Tables by sex, age and year, as the UN's World Population Prospects has them."""

from .births import read_fertility, read_migration
from .tables import OLDEST, ByAge, read
from .values import Reading

__all__ = ["OLDEST", "ByAge", "Reading", "read", "read_fertility", "read_migration"]
