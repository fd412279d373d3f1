"""Automatic differentiation of code on emulated arrays.

One call of the code is recorded on a tape. Gradients come from a reverse sweep over it, Jacobians
from a forward one, and Hessians from both. Every operation is rounded in the arithmetic of x.

References
----------
A. Griewank and A. Walther, *Evaluating Derivatives*, 2nd ed., 2008, chapters 3 and 5.
"""

from mpemu._autodiff.recorder import Recorder
from mpemu._autodiff.sweeps import Recording
from mpemu._autodiff.tape import NoRuleError

__all__ = ["NoRuleError", "Recorder", "Recording"]
