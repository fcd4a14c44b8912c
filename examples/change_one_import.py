"""A program written for NumPy, timed before and after it changes one import.

It classifies covariance matrices, as of trials in an EEG recording, by their Riemannian
distance to the geometric mean of each class.
"""

import timeit

import numpy as np

import fastns


def classify(linalg, covariances, labels):
    def function_of(a, function):
        values, vectors = linalg.eigh(a)
        return linalg.matmul(vectors * function(values)[..., None, :], vectors.mT)

    def whitened(a, mean):
        w = linalg.inv(linalg.cholesky(mean))
        return linalg.matmul(linalg.matmul(w, a), w.T)

    def geometric_mean(a):
        mean = a.mean(axis=0)
        for _ in range(5):
            step = function_of(whitened(a, mean), np.log).mean(axis=0)
            root = linalg.cholesky(mean)
            mean = root @ function_of(step, np.exp) @ root.T
        return mean

    means = [geometric_mean(covariances[labels == label]) for label in (0, 1)]
    logarithms = [np.log(linalg.eigvalsh(whitened(covariances, x))) for x in means]
    return np.argmin(linalg.norm(logarithms, axis=-1), axis=0)


def main():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=10_000)
    signals = rng.standard_normal((len(labels), 6, 50))
    signals[labels == 1, 0] *= 1.6
    covariances, seconds = signals @ signals.mT / 50, []
    for name, linalg in (("numpy", np.linalg), ("fastns", fastns.linalg)):
        right = np.mean(classify(linalg, covariances, labels) == labels)
        times = timeit.repeat(
            lambda x=linalg: classify(x, covariances, labels), number=1, repeat=3
        )
        seconds.append(min(times))
        print(
            f"from {name} import linalg: {seconds[-1] * 1e3:.0f} ms, {right:.2%} right"
        )
    print(f"{seconds[0] / seconds[1]:.1f} times as fast")


if __name__ == "__main__":
    main()
