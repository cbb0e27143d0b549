"""Set everything up, and build the manual as a site in out/manual. A broken link or docstring is an error."""

from environment import prepare, python

prepare("docs")
python("-m", "sphinx", "--quiet", "--fail-on-warning", "--keep-going", "--fresh-env", "docs", "out/manual")
