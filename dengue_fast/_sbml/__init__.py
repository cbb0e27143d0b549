"""The translator from SBML, Levels 2 and 3, into the text of a model file. Nothing else knows SBML."""
