"""Products, series and the paper's methods."""

from functools import partial

import fastns

from .fixtures import harmonic_systems, systems
from .product import repeat_product


class Product:
    params = (4, 16, 50, 128, 256)
    param_names = ("n",)

    def setup(self, n):
        self.a, self.count = systems(n)[0], 1 + 20_000_000 // n**3
        repeat_product(self.a, 1)

    def time_twenty_million_multiply_adds(self, n):
        repeat_product(self.a, self.count)


class Series:
    params = ((9, 45), ("horner", "paper", "auto"))
    param_names = ("order", "scheme")

    def setup(self, order, scheme):
        self.a = systems(256)[0]
        self.start = fastns.splitting(self.a)
        self.time_expand(order, scheme)

    def time_expand(self, order, scheme):
        fastns.expand(self.a, self.start, order, scheme=scheme)

    def track_products(self, order, scheme):
        return fastns.plan(order, scheme).products

    track_products.unit = "products"


class HarmonicStack:
    """The paper's own job: a 6 × 6 system for each position of a window."""

    def setup(self):
        self.a, self.b = harmonic_systems(10_000)
        try:
            self.start = fastns.splitting(self.a)
        except ValueError:
            raise NotImplementedError("this version takes no stacks") from None
        self.time_richardson()

    def time_richardson(self):
        fastns.richardson(self.a, self.b, order=3)

    def time_factorized_series(self):
        fastns.expand(self.a, self.start, 45)

    def time_horners_rule(self):
        fastns.expand(self.a, self.start, 45, scheme="horner")


class Methods:
    params = (
        ("newton_schulz", "composite", "double", "richardson", "direct richardson"),
        (8, 128),
    )
    param_names = ("method", "n")

    def setup(self, method, n):
        a, b = systems(n)
        self.run = {
            "newton_schulz": partial(fastns.newton_schulz, a),
            "composite": partial(
                fastns.composite_newton_schulz, a, rates=lambda k: (2**k, 9, 5)
            ),
            "double": partial(fastns.double_newton_schulz, a),
            "richardson": partial(fastns.richardson, a, b),
            "direct richardson": partial(fastns.richardson, a, b, recursive=False),
        }[method]
        self.run(order=3)

    def time_order_3(self, method, n):
        self.run(order=3)

    def track_products(self, method, n):
        return self.run(order=3).products

    track_products.unit = "products"


class LargeMatrix:
    params = (("cold", "warm"), ("double", "single"))
    param_names = ("start", "precision")

    def setup(self, start, precision):
        self.a = systems(300, dtype="d" if precision == "double" else "f")[0]
        self.options = {"precision": precision} if precision == "single" else {}
        if start == "warm":
            self.options |= {"g0": 1.01 * fastns.inv(self.a), "steps": 2}
        try:
            self.time_newton_schulz(start, precision)
        except TypeError:
            raise NotImplementedError("this version has one precision") from None

    def time_newton_schulz(self, start, precision):
        fastns.newton_schulz(self.a, order=3, **self.options)
