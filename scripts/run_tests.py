"""Set everything up and run the tests. Arguments go to pytest."""

import sys

from environment import prepare, python

prepare("test")
python("-m", "pytest", "--quiet", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal", *sys.argv[1:])
