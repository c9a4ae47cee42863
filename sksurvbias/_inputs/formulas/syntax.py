"""The text of a formula, read into its terms.

From the loosest to the tightest, the operators are + and -; then *, / and %in%; then the colon; then ** or ^.
"""

import re
from collections.abc import Collection, Iterable
from enum import Enum, auto
from typing import NamedTuple

from .errors import FormulaError
from .expressions import QUOTED, Expression

MOST_TERMS = 100_000
_WORD = re.compile(r"[\w.]+")
_NUMBER = re.compile(r"[0-9]+\.?[0-9]*|\.[0-9]+")
_OPERATOR = re.compile(r"\*\*|%in%|[-+*/:^~|()\[\]]")
_START_OF_ARGUMENTS = re.compile(r"\s*\(|\[")
_CLOSERS = {"(": ")", "[": "]"}

Term = tuple[Expression, ...]  # the factors of a product
_INTERCEPT: Term = ()


class _Kind(Enum):
    OPERATOR = auto()
    NUMBER = auto()
    COLUMN = auto()
    CODE = auto()
    DOT = auto()
    END = auto()


class _Token(NamedTuple):
    kind: _Kind
    text: str


class Parsed(NamedTuple):
    """What the text of a formula says."""

    terms: list[Term]  # without the intercept: main effects first, then products of two, and so on
    removed: list[Term]  # those that follow a minus sign
    numbers: list[str]  # those that look like arithmetic, such as the 10 of x / 10, and are not read as that
    nests_unlike_r: bool  # whether R would get other terms from its %in%

    @property
    def expressions(self) -> list[Expression]:
        """The distinct factors of the terms, but for plain numbers."""
        return list(dict.fromkeys(factor for term in self.terms for factor in variables(term)))


def variables(term: Term) -> Term:
    """The factors of a term without any plain number, such as the 2 of 2:x."""
    return tuple(factor for factor in term if not factor.is_number)


def _end_of_brackets(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`. Brackets in quotes do not count."""
    depth = 0
    place = start
    while place < len(text):
        quoted = QUOTED.match(text, place)
        if quoted:
            place = quoted.end()
            continue
        if text[place] in "([{":
            depth += 1
        elif text[place] in ")]}":
            depth -= 1
        place += 1
        if depth == 0:
            return place
    raise FormulaError(f"the bracket at {text[start:]!r:.40} is never closed. Close it.")


def _word_token(text: str, word: re.Match[str]) -> tuple[_Token, int]:
    """The token that starts with a word, which takes in any arguments that follow it, and the place after it."""
    if word[0] == ".":
        return _Token(_Kind.DOT, "."), word.end()
    if _NUMBER.fullmatch(word[0]):
        return _Token(_Kind.NUMBER, word[0]), word.end()
    end = word.end()
    while arguments := _START_OF_ARGUMENTS.match(text, end):
        end = _end_of_brackets(text, arguments.end() - 1)
    kind = _Kind.COLUMN if end == word.end() else _Kind.CODE
    return _Token(kind, text[word.start() : end]), end


def _token_at(text: str, place: int) -> tuple[_Token, int]:
    """The token that starts at a place, and the place after it."""
    if word := _WORD.match(text, place):
        return _word_token(text, word)
    if operator := _OPERATOR.match(text, place):
        return _Token(_Kind.OPERATOR, operator[0]), operator.end()
    if text[place] == "{":
        end = _end_of_brackets(text, place)
        return _Token(_Kind.CODE, text[place + 1 : end - 1]), end
    if text[place] == "`" and (quoted := QUOTED.match(text, place)):
        return _Token(_Kind.COLUMN, quoted[0][1:-1]), quoted.end()
    raise FormulaError(
        f"{text[place:]!r:.40} is no term. Put a column's name that has spaces or symbols between two backticks, and "
        "arithmetic or a comparison inside I()."
    )


def _tokens(text: str) -> list[_Token]:
    """The tokens of a formula, and then one that marks its end."""
    tokens = []
    place = 0
    while place < len(text):
        if text[place].isspace():
            place += 1
        else:
            token, place = _token_at(text, place)
            tokens.append(token)
    return [*tokens, _Token(_Kind.END, "")]


def _distinct(terms: Iterable[Term]) -> list[Term]:
    """The terms without repeats. Of a:b and b:a, the first is kept."""
    found: dict[frozenset[Expression], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MOST_TERMS:
            raise FormulaError(f"it has over {MOST_TERMS:,} terms. Cross fewer columns.")
    return list(found.values())


def _product(*terms: Term) -> Term:
    """The term that has the factors of all these, each once."""
    return tuple(dict.fromkeys(factor for term in terms for factor in term))


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    """left:right, the product of each term on the left with each on the right."""
    return _distinct(_product(one, other) for one in left for other in right)


def _nested(outer: list[Term], inner: list[Term]) -> list[Term]:
    """outer / inner: the outer terms, and each inner one within all of them."""
    return _distinct([*outer, *_crossed([_product(*outer)], inner)])


class _Parser:
    """A recursive descent through the tokens, with a method for each level of the operators."""

    def __init__(self, text: str, columns: Collection[str], dot: list[str]) -> None:
        self._tokens = _tokens(text)
        self._place = 0
        self._columns = columns
        self._dot = dot
        self.removed: list[Term] = []
        self.numbers: list[str] = []

    @property
    def _token(self) -> _Token:
        return self._tokens[self._place]

    def _take(self, *operators: str) -> str | None:
        """Move past the present token and give its text, if it is one of these operators."""
        token = self._token
        if token.kind is not _Kind.OPERATOR or token.text not in operators:
            return None
        self._place += 1
        return token.text

    def _out_of_place(self) -> FormulaError:
        """The error for a present token that the grammar does not allow here."""
        if self._token.kind is _Kind.END:
            return FormulaError("it ends where a term or a closing bracket is due. Complete it.")
        if self._take("~", "|"):
            return FormulaError("it must be a right-hand side alone, with no ~ or |. The outcome is y.")
        return FormulaError(
            f"{self._token.text!r} is out of place. Join terms with +, * or a colon, and put a column's name that has "
            "spaces or symbols in backticks."
        )

    def whole(self) -> list[Term]:
        """The terms of the whole formula, with the intercept unless it is removed."""
        self._take("~")
        if self._token.kind is _Kind.END:
            return [_INTERCEPT]
        terms = self._sum([_INTERCEPT])
        if self._token.kind is not _Kind.END:
            raise self._out_of_place()
        return terms

    def _sum(self, start: list[Term]) -> list[Term]:
        """The terms of `start`, with those that the next run of + and - adds and removes."""
        terms = {frozenset(term): term for term in start}
        while True:
            is_removed = False
            while sign := self._take("+", "-"):
                is_removed ^= sign == "-"
            if self._token == _Token(_Kind.NUMBER, "0"):  # + 0 means - 1
                self._place += 1
                is_removed = not is_removed
                operand = [_INTERCEPT]
            else:
                operand = self._crossing()
            for term in operand:
                if is_removed:
                    terms.pop(frozenset(term), None)
                    self.removed.append(term)
                else:
                    terms.setdefault(frozenset(term), term)
            if self._token not in (_Token(_Kind.OPERATOR, "+"), _Token(_Kind.OPERATOR, "-")):
                return list(terms.values())

    def _crossing(self) -> list[Term]:
        terms = self._interaction()
        while operator := self._take("*", "/", "%in%"):
            right = self._interaction()
            if operator == "*":
                terms = _distinct([*terms, *right, *_crossed(terms, right)])
            elif operator == "/":
                if terms == [_INTERCEPT]:  # 1 / x is x
                    self.numbers.append("1")
                terms = _nested(terms, right)
            else:
                terms = _nested(right, terms)
        return terms

    def _interaction(self) -> list[Term]:
        terms = self._power()
        while self._take(":"):
            terms = _crossed(terms, self._power())
        return terms

    def _power(self) -> list[Term]:
        is_one_column = self._token.kind in (_Kind.COLUMN, _Kind.CODE)
        base = self._operand()
        if not self._take("**", "^"):
            return base
        if is_one_column:
            raise FormulaError("a power of one column is that column itself. Write it as I(x ** 2).")
        terms = base
        for _ in range(1, min(self._exponent(), len(base))):  # a higher power gives no further products
            terms = _crossed(terms, base)
        return terms

    def _exponent(self) -> int:
        n_numbers = len(self.numbers)
        terms = self._operand()
        del self.numbers[n_numbers:]  # an exponent means what it says
        if terms == [_INTERCEPT]:
            return 1
        text = "+".join(factor.name for term in terms for factor in term)
        if not text.isdecimal() or int(text) == 0:
            raise FormulaError("a power must be a whole number above 0, as in (a + b + c) ** 2.")
        return int(text)

    def _operand(self) -> list[Term]:
        if opener := self._take(*_CLOSERS):
            n_removed = len(self.removed)
            terms = self._sum([])
            if terms == [_INTERCEPT] and len(self.removed) > n_removed:  # (1 - x) is 1
                self.numbers.append("1")
            if not self._take(_CLOSERS[opener]):
                raise self._out_of_place()
            return terms
        kind, text = self._token
        if kind in (_Kind.OPERATOR, _Kind.END):
            raise self._out_of_place()
        self._place += 1
        if kind is _Kind.DOT:
            return [(Expression.of_column(name),) for name in self._dot]
        if kind is _Kind.COLUMN:
            return [(Expression.of_column(text),)]
        if kind is _Kind.CODE:
            return [(Expression.of_code(text, self._columns),)]
        if text == "1":
            return [_INTERCEPT]
        self.numbers.append(text)
        return [(Expression.of_number(text),)]


class _ParserOfR(_Parser):
    """A parser with R's a %in% b, which is the product alone, and binds more tightly than * and /."""

    def _interaction(self) -> list[Term]:
        terms = super()._interaction()
        while self._take("%in%"):
            outer = super()._interaction()
            terms = _crossed(terms, [_product(*outer)])
        return terms


def _nests_unlike_r(terms: list[Term], text: str, columns: Collection[str], dot: list[str]) -> bool:
    """Whether the `terms` of a formula, with its intercept, differ from those that R's %in% would give."""
    if "%in%" not in text:
        return False
    terms_of_r = _ParserOfR(text, columns, dot).whole()
    return set(map(frozenset, terms)) != set(map(frozenset, terms_of_r))


def parse(text: str, columns: Collection[str], dot: list[str]) -> Parsed:
    """Read a formula for a table with these `columns`. A dot stands for those in the list `dot`."""
    parser = _Parser(text, columns, dot)
    terms = parser.whole()
    if _INTERCEPT not in terms:
        raise FormulaError("it must not remove the intercept, which the baseline holds. Leave out the - 1 or the 0.")
    nests_unlike_r = _nests_unlike_r(terms, text, columns, dot)
    terms.remove(_INTERCEPT)
    for term in terms:
        if not variables(term):
            number = term[0].name
            raise FormulaError(
                f"the number {number} is no term. Put arithmetic inside I(), as in I({number} * x), and a column of "
                "that name in backticks."
            )
    terms.sort(key=lambda term: len(variables(term)))
    return Parsed(terms, parser.removed, parser.numbers, nests_unlike_r)
