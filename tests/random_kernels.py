"""Seeded random bodies for the kernel in test_compiler.py. Each is valid Python, and raises nothing."""

import random

WHOLES, REALS, ARRAYS = ["n", "m", "i", "j"], ["x", "z", "u"], ["p", "q"]
STORED = ["a", "b", "self.c"]


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, forms, depth):
        """W, R, B and A stand for a whole number, a real, a truth value and an array of eight."""
        kinds = {"W": self.whole, "R": self.real, "B": self.truth, "A": self.array}
        kinds |= {"S": lambda _: self.random.choice(STORED), "K": lambda _: str(self.random.randint(-9, 9))}
        return "".join(kinds[c](depth - 1) if c in kinds else c for c in self.random.choice(forms))

    def whole(self, depth):
        forms = ["(W + W)", "(W - W)", "(W*W % 11)", "(W//(W or 3))", "(W % (W or -5))", "(W or W)", "(W and W)"]
        forms += ["min(W, W, W)", "abs(W)", "(W if B else W)", "int(B)", "(-W)", "len(S[W:W])", "(W & W | W)"]
        return self.fill(forms if depth > 0 else [*WHOLES, "(K)", "self.n"], depth)

    def real(self, depth):
        forms = [
            "(R + R)",
            "(R - W)",
            "(R*R - R*R)",
            "(R*R + R)",
            "(R/R)",
            "max(R, R)",
            "sqrt(R)",
            "floor(R)",
            "ceil(R)",
        ]
        forms += ["(R if B else R)", "(R or R)", "A[W % 16 - 8]", "peak(A)", "where(B, R, R)", "minimum(R, R)", "(-R)"]
        forms += ["self.square[W % 9, -1 - W % 9]", "(self.bump()*R)"]
        return self.fill(forms if depth > 0 else [*REALS, "self.x", "a[2]"], depth)

    def truth(self, depth):
        forms = ["(W < W)", "(R <= R)", "(R != R)", "(W <= W < W)", "(not R)", "(B and B)", "(B or B)", "finite(R)"]
        return self.fill(forms if depth > 0 else ["flag", "(not flag)", "(n > m)"], depth)

    def array(self, depth):
        forms = ["(A + A)", "(A*R - A)", "abs(A)", "maximum(A, A)", "where(A < R, A, R)", "A[::-1]", "(W*A)"]
        leaves = [*STORED, *ARRAYS, "self.long[3:11]", "self.square[n % 9, 1:]", "self.square[:8, m % 9]"]
        return self.fill(forms if depth > 0 else leaves, depth)

    def block(self, depth, in_loop):
        return [line for _ in range(self.random.randint(2, 4)) for line in self.statement(depth, in_loop)]

    def statement(self, depth, in_loop):
        def inside(header, loops=in_loop):
            return [self.fill([header], 3), *("    " + line for line in self.block(depth - 1, loops))]

        choice, pick = self.random.random(), self.random.choice
        if depth and choice < 0.2:
            return inside("if B:") + (inside("else:") if choice < 0.1 else [])
        if depth and choice < 0.4:
            headers = ["for i in range(W % 4):", "for j in range(W % 3, -2, -1):", "for j in unroll(2):"]
            return inside(pick([*headers, "for i in range(-W % 5, 6, 2):"]), True)
        if depth and choice < 0.45:
            fuel = f"fuel{depth}"
            header, *body = inside(f"while {fuel} < 3 and B:", True)
            return [f"{fuel} = 0", header, f"    {fuel} += 1", *body]
        if choice > 0.9:
            return [self.fill(["if B:"], 2), "    " + pick(["break", "continue"] if in_loop else ["self.whole += 1"])]
        forms = [f"{pick(WHOLES)} = W % 23 - 11", f"{pick(REALS)} = R", f"{pick(REALS)} -= R", "x, u = u, R"]
        forms += [f"{pick(ARRAYS)} = A + 0.5", f"{pick(ARRAYS)} += A", "p, q = q, p", f"{pick(ARRAYS)}[W % 8] = R"]
        forms += ["S[:] = A", "S[W:W] = R", "S[W % 8 - 8] += R", "self.out = R", "self.square[W % 9, :8] = -A"]
        forms += ["self.long[2:] = self.long[:-2]*R", "self.square -= self.square[W % 9]"]
        forms += ["self.copy_into(self.long[5:35], self.long[:30])", "self.copy_into(S, A)"]
        return [self.fill(forms, 3)]


def random_kernel(seed):
    writer = Writer(seed)
    start = ["i, j, u, p, q = 1, -2, a[3], a + 1, b - a"]
    end = [
        "self.whole += n + 23*(m + 23*(i + 23*j))",
        "self.one.x, self.other.x, self.z = x, z, u",
        "self.long[:8], self.long[8:16] = p, q",
    ]
    return "\n".join([*start, *writer.block(2, False), *writer.block(2, False), *end])
