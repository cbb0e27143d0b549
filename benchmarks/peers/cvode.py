"""SUNDIALS CVODE with the right-hand side in C. It needs gcc, and Debian's libsundials-dev or its like."""

import ast
import ctypes
import ctypes.util
import graphlib
import re
import shutil
import subprocess
import tempfile
import tomllib
from pathlib import Path

import numpy as np

from dengue_fast._model.spec import ModelSpec
from dengue_kernels.arrays import Array

_FLOOR = 1e-9  # Of the uninfected states, as a share of the largest start.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.Gt: ">"}
_FLAGS = ["-O3", "-march=native", "-shared", "-fPIC", "-lsundials_cvode", "-lm"]
_SOURCE = """
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <math.h>
#include <string.h>
#define where(c, a, b) ((c) ? (a) : (b))
#define min fmin
#define max fmax
#define pi M_PI
enum { N = @N };
static int rhs(double t, N_Vector state, N_Vector slope, void *unused) {
  const double *y = NV_DATA_S(state); double *f = NV_DATA_S(slope);
  @BODY
  return 0;
}
void solve(double *y, int members, double t_end, double rtol, double *atol) {
  SUNContext context; SUNContext_Create(0, &context);
  N_Vector state = N_VNew_Serial(N, context), floor = N_VMake_Serial(N, atol, context);
  memcpy(NV_DATA_S(state), y, sizeof(double[N]));
  void *solver = CVodeCreate(CV_BDF, context);
  CVodeInit(solver, rhs, 0, state); CVodeSVtolerances(solver, rtol, floor);
  CVodeSetMaxNumSteps(solver, 3000000);
  SUNMatrix matrix = SUNDenseMatrix(N, N, context);
  CVodeSetLinearSolver(solver, SUNLinSol_Dense(state, matrix, context), matrix);
  for (int m = 0; m < members; m++, y += N) {
    double t;
    memcpy(NV_DATA_S(state), y, sizeof(double[N])); CVodeReInit(solver, 0, state);
    if (CVode(solver, t_end, state, &t, CV_NORMAL) < 0) N_VConst(NAN, state);
    memcpy(y, NV_DATA_S(state), sizeof(double[N]));
  }
  CVodeFree(&solver);
}
"""


def installed() -> bool:
    return bool(shutil.which("gcc") and ctypes.util.find_library("sundials_cvode"))


class Cvode:
    """BDF with a dense Newton solver, and the model's parameters compiled in."""

    def __init__(self, model: ModelSpec, overrides: dict[str, float]) -> None:
        self._infected = model.infected
        body = "\n  ".join(_statements(model, {**model.parameters, **overrides}))
        source = _SOURCE.replace("@N", str(len(model.states))).replace("@BODY", body)
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "cvode.so")
            subprocess.run(["gcc", "-xc", "-", "-o", library, *_FLAGS], input=source, text=True, check=True)
            self._solve = ctypes.CDLL(str(library)).solve

    def ends(self, starts: Array, t_end: float, rtol: float, infected_floor: float) -> Array:
        """Starts and ends have shape (members, n)."""
        y = np.array(starts, float, order="C")
        atol = np.where(self._infected, infected_floor, _FLOOR * abs(y).max())
        numbers = len(y), ctypes.c_double(t_end), ctypes.c_double(rtol)
        self._solve(ctypes.c_void_p(y.ctypes.data), *numbers, ctypes.c_void_p(atol.ctypes.data))
        return y


def _statements(model: ModelSpec, parameters: dict[str, float]) -> list[str]:
    """From the text of the file, so that nothing of our own parser comes between."""
    file = tomllib.loads(model.text)
    values = {name: str(value) for name, value in (parameters | file.get("definitions", {})).items()}
    symbols = {name: f"v{index}" for index, name in enumerate([*model.states, *values])}

    def code(text: str) -> str:
        text = _NAME.sub(lambda name: symbols.get(name[0], name[0]), text.replace("^", "**").replace("\n", " "))
        return _in_c(ast.parse(text.strip(), mode="eval").body)

    needs = {name: set(_NAME.findall(text)) & set(values) for name, text in values.items()}
    return [
        *(f"const double v{index} = y[{index}];" for index in range(len(model.states))),
        *(
            f"const double {symbols[name]} = {code(values[name])};"
            for name in graphlib.TopologicalSorter(needs).static_order()
        ),
        *(f"f[{index}] = {code(text)};" for index, text in enumerate(file["equations"].values())),
    ]


def _in_c(node: ast.expr) -> str:
    match node:
        case ast.Constant(float(value) | int(value)):
            return repr(float(value))
        case ast.Name(name):
            return name
        case ast.UnaryOp(ast.USub(), operand):
            return f"(-{_in_c(operand)})"
        case ast.BinOp(left, ast.Pow(), right):
            return f"pow({_in_c(left)}, {_in_c(right)})"
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            return f"({_in_c(left)} {_OPERATORS[type(op)]} {_in_c(right)})"
        case ast.Call(ast.Name(name), arguments):
            return f"{name}({', '.join(map(_in_c, arguments))})"
    raise ValueError(f"The CVODE peer cannot translate {ast.unparse(node)}.")
