"""A constrained elastic net on the diabetes data of Efron, Hastie, Johnstone and Tibshirani, in raw units."""

import splitmodel as sm

try:
    from sklearn.datasets import load_diabetes
except ImportError:
    raise SystemExit(
        'This needs scikit-learn. In the splitmodel folder, run: pip install ".[examples]"'
    ) from None

data = load_diabetes(scaled=False)
X, y, spread = data.data, data.target, data.data.std(axis=0)

w, intercept = sm.Variable(10, name="w"), sm.Variable(name="intercept")
effects = sm.multiply(spread, w)  # of one standard deviation, so that the penalty treats features alike
loss = sm.sum_squares(X @ w + intercept - y) / (2 * len(y))
penalty = 2 * sm.norm1(effects) + 0.01 * sm.sum_squares(effects)
problem = sm.Problem(sm.Minimize(loss + penalty), [effects >= -20, effects <= 20])
problem.solve(graph="sequential", stepsize="adaptive")

print(problem.explain())
print(f"\n{problem.status} after {problem.result.iterations} iterations; objective {problem.value:.2f}\n")
for name, coefficient in zip([*data.feature_names, "intercept"], [*w.value, intercept.value], strict=True):
    print(f"{name:>10} {coefficient:10.4f}")
