"""The script that `odectl solve kepler` replaces. Its tolerance gives the same error."""

import h5py
import numpy as np
from scipy.integrate import solve_ivp


def f(t: float, u: np.ndarray) -> list[float]:
    x, vx, y, vy = u
    cube = (x * x + y * y) ** 1.5
    return [vx, -x / cube, vy, -y / cube]


if __name__ == "__main__":
    run = solve_ivp(
        f, (0, 10 * np.pi), [0.5, 0, 0, 3**0.5], "DOP853", np.arange(0, 10 * np.pi, 0.1), rtol=2e-9, atol=2e-9
    )
    with h5py.File("kepler_scipy.h5", "w") as file:
        file["t"], file["y"] = run.t, run.y.T
