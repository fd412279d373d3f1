import sys

import numpy as np

x = float(sys.argv[1]) + np.linspace(-1, 1, 5)
squares = np.mean(x * x)
print(squares - np.mean(x) ** 2)
