"""All that a program written for version 0.4.0 must change. CHANGELOG.md gives each step."""

ARGUMENTS = {"accelerate"}  # of any function or notebook
FLAGS = {"--no-accelerate"}
NAMES = {"Model.x", "notebook.Study.depends_on"}
MOVED_FIGURES = "beyond"  # the folder in figures/ for the outputs of notebooks 10 and up

# Calls that relied on a guess are refused. `released_program.py` now states each of these:
# - the stage and the name of an edit's variables, wherever a first stage is held;
# - a unit that an imported source does not state;
# - the wind limit and the power curve, where the choice changes the result.
