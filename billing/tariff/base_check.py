"""A clause must give its base price when every index stands at its base value. Most typing errors show that way."""

from collections.abc import Iterator
from fractions import Fraction

from billing.tariff.errors import Fault
from billing.tariff.formula import Formula, FormulaError, Name, Operation
from billing.tariff.model import Tariff
from billing.tariff.numbers import shown
from billing.tariff.rules import Cell, Definition, Rule, base_names
from billing.tariff.scope import Scope

# Stands in for what each contract agrees, and for last values, which a sound clause hands on whatever they are.
_ANY = Fraction(100)


class _NoBaseError(Exception):
    """The formula uses something that has no base value, so there is nothing to check."""


def base_faults(tariff: Tariff) -> Iterator[Fault]:
    scope = Scope(tariff)
    for definition in scope.definitions.values():
        causes = (
            _cause(scope, definition, rule, cell)
            for rule in definition.rules
            if rule.check_base
            for cell in rule.cells()
        )
        if cause := next(filter(None, causes), None):
            yield Fault(tariff.origin, f"{scope.where(definition)}.formula", cause)


def _cause(scope: Scope, definition: Definition, rule: Rule, cell: Cell) -> str:
    formula = rule.rows[cell.row].formula
    if formula is None:
        return ""
    at_base = _AtBase(scope, definition, rule, cell, formula)
    try:
        result, expected = formula.evaluate(at_base.lookup), at_base.base_price()
    except _NoBaseError:
        return ""
    except FormulaError as error:
        return f"{error} This happens at its base values."
    if expected is None or not at_base.indexed or _alike(rule, result, expected):
        return ""
    return (
        f"At its base values the clause gives {shown(result, 6)}, not its base price {shown(expected, 6)}. "
        "Do the weights add up to 1? If the price sheet means it so, set check_base = false."
    )


def _alike(rule: Rule, result: Fraction, expected: Fraction) -> bool:
    # Sheets print weights such as 0.3333, which the rounding of the price may forgive; a gross error it must not.
    close = abs(result - expected) <= abs(expected) / 5000
    return result == expected or (close and rule.rounding.apply(result) == rule.rounding.apply(expected))


class _AtBase:
    def __init__(self, scope: Scope, definition: Definition, rule: Rule, cell: Cell, formula: Formula) -> None:
        self._scope, self._definition, self._rule, self._cell, self._formula = scope, definition, rule, cell, formula
        self._values: dict[Name, Fraction] = {}
        self.indexed = False

    def base_price(self) -> Fraction | None:
        key, root = self._definition.key, self._formula.root
        for name in self._formula.names:
            if name == Name(key, previous=True) or name.key in base_names(key):
                return self.lookup(name)
        if (base := self._rule.rows[self._cell.row].base) is not None:
            return Fraction(base)
        # 46.00 × (0.2 + …) names its base price too.
        if isinstance(root, Operation) and root.operator == "*" and len(root.operands) == 2:
            number, bracket = root.operands
            if isinstance(number, Fraction) and isinstance(bracket, Operation) and bracket.operator == "+":
                return number
        return None

    def lookup(self, name: Name, within: Formula | None = None) -> Fraction:
        if name not in self._values:
            self._values[name] = self._value(name, within or self._formula)
        return self._values[name]

    def _value(self, name: Name, within: Formula) -> Fraction:
        scope, key = self._scope, name.key
        owner = scope.bases.get(key) or scope.definitions.get(key)
        if owner is self._definition:
            base = self._rule.base(self._cell)
            return _ANY if base is None else Fraction(base)
        if term := scope.tariff.terms.get(key):
            return _ANY if term.default is None else Fraction(term.default)
        if owner is None:
            raise _NoBaseError
        rule = owner.rule_on(self._rule.first) or owner.rules[0]
        row = rule.rows[0]
        if key in scope.bases:
            if (base := rule.base(Cell())) is None:
                raise _NoBaseError
            return Fraction(base)
        if row.formula and not rule.chains(key):
            return row.formula.evaluate(lambda inner: self.lookup(inner, row.formula))
        if rule.source or rule.chains(key):
            self.indexed = True
            if base_name := scope.base_name(key):
                return self.lookup(Name(base_name))
            if Name(key, previous=True) in within.names:
                return _ANY
        elif row.base is not None and not rule.table:
            return Fraction(row.base)
        elif row.price is not None and not rule.table and len(owner.rules) == 1:
            return Fraction(row.price)
        raise _NoBaseError
