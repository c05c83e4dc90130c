"""Species, streams and liquor analyses."""

from kraftsim.chemistry.liquor import Analysis
from kraftsim.chemistry.species import SPECIES, molar_mass
from kraftsim.chemistry.streams import GAS, LIQUOR, SOLIDS

__all__ = ["GAS", "LIQUOR", "SOLIDS", "SPECIES", "Analysis", "molar_mass"]
