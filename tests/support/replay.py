"""Reductions and factorisations in their documented orders, on fractions, one rounding a step."""

import operator
from functools import reduce

from support.oracle import Rounder, fraction, negated, scaled, take

_EXACT = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "fma": lambda a, b, c: a * b + c,
}


def rows_of(matrix):
    return [take(row) for row in matrix]


def flat(rows):
    return [x for row in rows for x in row]


def transposed(rows):
    return [list(column) for column in zip(*rows, strict=True)]


class Machine:
    """Replays what an arithmetic must do, on lists of the oracle's numbers."""

    def __init__(self, arithmetic):
        self.settings = arithmetic
        self.own = Rounder(arithmetic.format, arithmetic.saturate)
        self.wide = Rounder(arithmetic.accumulate or arithmetic.format, arithmetic.saturate)

    @property
    def events(self):
        return dict(self.own.events + self.wide.events)

    def step(self, rounder, name, *operands):
        # A fraction has no signed zero, infinity or NaN: MPFR takes those cases.
        if name in _EXACT and all(x.is_regular() for x in operands):
            exact = _EXACT[name](*map(fraction, operands))
            if exact:
                return rounder.exact(exact)(self.settings.rounding)
        return rounder.operate(name, *operands)(self.settings.rounding)

    def __call__(self, name, *operands):
        return self.step(self.own, name, *operands)

    def finish(self, total):
        return self.own.exact(total)(self.settings.rounding)

    def _first(self, term):
        if isinstance(term, tuple):
            return self.step(self.wide, "multiply", *term)
        return self.wide.exact(term)(self.settings.rounding)

    def _plus(self, total, term):
        if isinstance(term, tuple) and self.settings.fma:
            return self.step(self.wide, "fma", *term, total)
        return self.step(
            self.wide, "add", total, self._first(term) if type(term) is tuple else term
        )

    def _in_order(self, terms):
        return reduce(self._plus, terms[1:], self._first(terms[0]))

    def total(self, terms):
        """Sum numbers, or the products of pairs, in the accumulator's format."""
        summation = self.settings.summation
        if summation == "compensated":
            return self._kahan(terms)
        size = {"recursive": len(terms), "pairwise": 2}.get(summation, self.settings.block_size)
        sums = [self._in_order(terms[at : at + size]) for at in range(0, len(terms), size)]
        return self.total(sums) if summation == "pairwise" and sums[1:] else self._in_order(sums)

    def _kahan(self, terms):
        total, error = self._first(terms[0]), None
        for term in terms[1:]:
            corrected = self._first(term) if error is None else self._plus(error, term)
            before, total = total, self.step(self.wide, "add", total, corrected)
            lost = self.step(self.wide, "subtract", before, total)
            error = self.step(self.wide, "add", lost, corrected)
        return total

    def sum(self, terms):
        return self.finish(self.total(terms))

    def dot(self, a, b):
        return self.sum(list(zip(a, b, strict=True)))

    def matmul(self, a, b):
        return [[self.dot(row, column) for column in transposed(b)] for row in a]

    def running(self, name, terms):
        totals = [self._first(terms[0])]
        for term in terms[1:]:
            totals.append(self.step(self.wide, name, totals[-1], term))
        return list(map(self.finish, totals))

    def mean(self, terms, ddof=0):
        count = scaled(len(terms) - ddof, 0)
        return self.finish(self.step(self.wide, "divide", self.total(terms), count))

    def var(self, terms, ddof=0):
        mean = self.mean(terms)
        return self.mean([(self("subtract", x, mean),) * 2 for x in terms], ddof)

    def norm(self, terms):
        return self.finish(self.step(self.wide, "sqrt", self.total([(x, x) for x in terms])))

    def minus_products(self, start, a, b):
        return self.finish(reduce(self._minus, zip(a, b, strict=True), start))

    def _minus(self, total, pair):
        if self.settings.fma:
            return self.step(self.wide, "fma", negated(pair[0]), pair[1], total)
        return self.step(self.wide, "subtract", total, self._first(pair))

    def lu(self, a):
        """Return the packed factors and the order of the rows, in Doolittle's entry-wise form."""
        a, n, order = [list(row) for row in a], len(a), list(range(len(a)))

        def entry(i, j, k):
            return self.minus_products(a[i][j], a[i][:k], [a[p][j] for p in range(k)])

        for k in range(n):
            for i in range(k, n):
                a[i][k] = entry(i, k, k)
            best = max(range(k, n), key=lambda i: abs(fraction(a[i][k])))
            a[k], a[best], order[k], order[best] = a[best], a[k], order[best], order[k]
            for j in range(k + 1, n):
                a[k][j], a[j][k] = entry(k, j, k), self("divide", a[j][k], a[k][k])
        return a, order

    def cholesky(self, a):
        lower = [[scaled(0, 0)] * len(a) for _ in a]
        for i, row in enumerate(lower):
            for j in range(i + 1):
                left = self.minus_products(a[i][j], row[:j], lower[j][:j])
                row[j] = self("sqrt", left) if i == j else self("divide", left, lower[j][j])
        return lower

    def substitute(self, a, b, lower, unit=False):
        x = list(b)
        for i in range(len(a))[:: 1 if lower else -1]:
            known = slice(i) if lower else slice(i + 1, len(a))
            left = self.minus_products(x[i], a[i][known], x[known])
            x[i] = left if unit else self("divide", left, a[i][i])
        return x

    def householder(self, columns, count):
        """Reflect the first `count` columns to triangular form, and the others with them."""
        columns = [list(column) for column in columns]
        for k in range(count):
            x = columns[k][k:]
            beta = self.norm(x) if x[0].is_signed() else negated(self.norm(x))
            gap = self("subtract", x[0], beta)
            v = [scaled(1, 0), *(self("divide", entry, gap) for entry in x[1:])]
            tau = self("divide", self("subtract", beta, x[0]), beta)
            for column in columns[k + 1 :]:
                weight = self("multiply", tau, self.dot(v, column[k:]))
                for i, entry in enumerate(v, k):
                    column[i] = self("subtract", column[i], self("multiply", entry, weight))
            columns[k][k:] = [beta] + [scaled(0, 0)] * (len(x) - 1)
        return columns
