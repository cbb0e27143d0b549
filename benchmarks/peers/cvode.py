"""SUNDIALS CVODE with the right-hand side in C. It needs gcc, and Debian's libsundials-dev or its like."""

import ctypes
import ctypes.util
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from benchmarks.peers.model_text import ModelText
from dengue_kernels.arrays import Array

_FLOOR = 1e-9  # The absolute tolerance of the uninfected states, as a share of the largest start.
_FLAGS = ["-O3", "-march=native", "-shared", "-fPIC", "-lsundials_cvode", "-lm"]
_SOURCE = """
#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <math.h>
#include <string.h>
#define where(c, a, b) ((c) ? (a) : (b))
#define mod(a, b) ((a) - (b) * floor((a) / (b)))
#define min fmin
#define max fmax
#define abs fabs
#define pi M_PI
enum { N = @N };
static const int strain[N] = { @STRAINS };  /* Above 0 for a state that is carried as its logarithm. */
static void slopes(double t, const double *y, double *f) {
  @BODY
}
static int rhs(double t, N_Vector state, N_Vector slope, void *unused) {
  const double *z = NV_DATA_S(state); double *f = NV_DATA_S(slope), y[N], top[N + 1];
  if (!@LOGARITHMS) { slopes(t, z, f); return 0; }
  /* A strain in a trough is linear, so it is lifted as a whole to where nothing underflows. */
  for (int i = 0; i <= N; i++) top[i] = -INFINITY;
  for (int i = 0; i < N; i++) top[strain[i]] = fmax(top[strain[i]], z[i]);
  for (int i = 0; i < N; i++) y[i] = strain[i] ? exp(fmax(-600, z[i] + fmax(0, -200 - top[strain[i]]))) : z[i];
  slopes(t, y, f);
  for (int i = 0; i < N; i++) if (strain[i]) f[i] /= y[i];
  return 0;
}
void solve(double *starts, int members, double *times, int count, double rtol, double *atol, double *out) {
  SUNContext context; SUNContext_Create(0, &context);
  N_Vector state = N_VNew_Serial(N, context), floor = N_VMake_Serial(N, atol, context);
  memcpy(NV_DATA_S(state), starts, sizeof(double[N]));
  void *solver = CVodeCreate(CV_BDF, context);
  CVodeInit(solver, rhs, 0, state); CVodeSVtolerances(solver, rtol, floor);
  CVodeSetMaxNumSteps(solver, 3000000);
#if SUNDIALS_VERSION_MAJOR < 7
  CVodeSetErrFile(solver, NULL);
#endif
  SUNMatrix matrix = SUNDenseMatrix(N, N, context);
  CVodeSetLinearSolver(solver, SUNLinSol_Dense(state, matrix, context), matrix);
  for (int m = 0; m < members; m++) {
    double t;
    memcpy(NV_DATA_S(state), starts + m * N, sizeof(double[N])); CVodeReInit(solver, 0, state);
    for (int k = 0; k < count && CVode(solver, times[k], state, &t, CV_NORMAL) >= 0; k++)
      memcpy(out + (m * (long)count + k) * N, NV_DATA_S(state), sizeof(double[N]));
  }
  CVodeFree(&solver);
}
"""


def installed() -> bool:
    return bool(shutil.which("gcc") and ctypes.util.find_library("sundials_cvode"))


class Cvode:
    """BDF with a dense Newton solver, and the model's parameters compiled in.

    With `logarithms`, the infected states are carried as theirs. A step then costs more, but a trough takes few.
    """

    def __init__(self, model: ModelText, logarithms: bool = False) -> None:
        self._infected, self._logarithms = model.infected, model.infected & logarithms
        fields = {
            "@N": str(len(model.states)),
            "@STRAINS": ", ".join(map(str, _strains(model) * logarithms)),
            "@LOGARITHMS": str(int(logarithms)),
            "@BODY": "\n  ".join(model.statements_in_c()),
        }
        source = _SOURCE
        for field, text in fields.items():
            source = source.replace(field, text)
        with tempfile.TemporaryDirectory() as folder:
            library = Path(folder, "cvode.so")
            subprocess.run(["gcc", "-xc", "-", "-o", library, *_FLAGS], input=source, text=True, check=True)
            self._solve = ctypes.CDLL(str(library)).solve

    def paths(self, starts: Array, times: Array, rtol: float, infected_floor: float = 1e-290) -> Array:
        """The states (members, times, n) at times above 0, from starts (members, n). They are NaN after a failure."""
        y, times = np.array(starts, float, order="C"), np.array(times, float)
        atol = np.where(self._logarithms, rtol, np.where(self._infected, infected_floor, _FLOOR * abs(y).max()))
        y[:, self._logarithms] = np.log(np.maximum(y[:, self._logarithms], 1e-300))
        out = np.full((len(y), len(times), y.shape[1]), np.nan)
        y_at, times_at, atol_at, out_at = (ctypes.c_void_p(array.ctypes.data) for array in (y, times, atol, out))
        self._solve(y_at, len(y), times_at, len(times), ctypes.c_double(rtol), atol_at, out_at)
        out[..., self._logarithms] = np.exp(out[..., self._logarithms])
        return out

    def ends(self, starts: Array, t_end: float, rtol: float, infected_floor: float = 1e-290) -> Array:
        """Starts and ends have shape (members, n)."""
        return self.paths(starts, np.array([t_end]), rtol, infected_floor)[:, 0]


def _strains(model: ModelText) -> Array:
    """Number the strains from 1, and give 0 to the uninfected. States belong together if one alone feeds the other."""
    alone = np.where(model.infected, 0.0, 0.1) + 1e-3 * np.eye(len(model.states))
    feeds = np.array([model.slopes(0.0, y) != 0 for y in alone]) & np.outer(model.infected, model.infected)
    return np.asarray((connected_components(feeds, directed=False)[1] + 1) * model.infected)
