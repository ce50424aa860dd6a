"""A zero-sum matrix game, regularised: an equilibrium, and no minimisation.

    min over p, max over q, of  pᵀKq + (ε/2)‖p‖² − (ε/2)‖q‖²,   p and q in the simplex

With x = (p, q) this is 0 ∈ N(x) + Sx + εx, for the normal cone N and the skew map S(p, q) = (Kq, −Kᵀp).
S is monotone but is no gradient and is not cocoercive, so it enters by its resolvent.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import splitmodel as sm


def onto_simplices(v, t):
    shifts = (np.sort(v)[:, ::-1].cumsum(axis=1) - 1) / np.arange(1, v.shape[1] + 1)
    return np.maximum(v - shifts.max(axis=1, keepdims=True), 0)


def skew_resolvent(K):
    """In K's singular vectors the system falls into 2×2 blocks, so one SVD serves every step t."""
    U, sigma, Vt = np.linalg.svd(K)

    def resolvent(v, t):
        p, q, s = U.T @ v[0], Vt @ v[1], t * sigma
        return np.array([U @ ((p - s * q) / (1 + s**2)), Vt.T @ ((q + s * p) / (1 + s**2))])

    return resolvent


def main(small=False):
    moves, epsilon = 10 if small else 40, 0.1
    K = np.random.default_rng(0).normal(size=(moves, moves))
    game = sm.Inclusion(
        [onto_simplices, skew_resolvent(K)], [(lambda x: epsilon * x, epsilon)], shape=(2, moves)
    )
    result = game.solve(tol=1e-9)
    p, q = result.x
    replies = onto_simplices(np.array([-K @ q, K.T @ p]) / epsilon, 0)
    print(result)
    print(f"The payoff pᵀKq is {p @ K @ q:.5f}.")
    print(f"Each strategy is within {np.abs(replies - result.x).max():.0e} of the best reply to the other.\n")
    print(sm.compare({"game": game}, stepsize=["adaptive", "constant", "ratio", 1.0], max_iters=3000))

    figure, axes = plt.subplots(2, 1, figsize=(7, 4.5), sharex=True, layout="constrained")
    players = (("minimiser", p, K @ q), ("maximiser", q, K.T @ p))
    for ax, (player, strategy, payoffs) in zip(axes, players, strict=True):
        ax.bar(np.arange(moves), strategy[np.argsort(payoffs)])
        ax.set(title=f"The {player}'s strategy", ylabel="probability")
    axes[1].set_xlabel("moves, by rising payoff against the other's strategy")
    figure.savefig("matrix_game.png", dpi=100)
    plt.close(figure)


if __name__ == "__main__":
    main(small="--small" in sys.argv)
