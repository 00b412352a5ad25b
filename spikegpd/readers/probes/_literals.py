"""The variables of a Python-like data file, worked out from its syntax tree and never executed.

Values are only numbers, text and containers of them. Nothing is imported and no attribute is looked
up. Every evaluation step and every element created counts towards `MAX_STEPS`.
"""

import ast
import operator
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterator
from typing import Any

MAX_STEPS = 1_000_000
_LARGEST = 1e15

Scope = ChainMap[str, Any]


class _Vector(tuple[Any, ...]):
    """A stand-in for a NumPy array, so that + and * do not concatenate and repeat it as a list."""


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Not: operator.not_,
}
_OF_SCALARS: dict[str, Callable[..., Any]] = {
    "range": range,
    "xrange": range,
    "arange": range,
    "abs": abs,
    "str": str,
    **dict.fromkeys(("int", "int16", "int32", "int64", "uint16", "uint32", "uint64"), int),
    **dict.fromkeys(("float", "float32", "float64"), float),
}
_OF_SEQUENCES: dict[str, Callable[..., Any]] = {
    "list": list,
    "tuple": tuple,
    "array": _Vector,
    "len": len,
    "reversed": lambda items: items[::-1],
    "zip": lambda *columns: list(zip(*columns, strict=False)),
}
_OF_NUMBERS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "sum": sum, "sorted": sorted}


def variables(text: str) -> dict[str, Any]:
    """The variables that `text` defines. A `ValueError` gives the line and the cause."""
    reader, scope = _Reader(), Scope()
    try:
        warnings.filterwarnings("ignore", module="<probe>")  # as for a backslash in a Windows path
        tree = ast.parse(text, "<probe>")
        reader.block(tree.body, scope)
    except SyntaxError as error:
        raise ValueError(f"line {error.lineno or 1}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"line {reader.line}: it is nested too deeply") from None
    except KeyError as error:
        raise ValueError(f"line {reader.line}: {error!s:.60} is not defined") from None
    except (ValueError, TypeError, IndexError, ArithmeticError, RuntimeError) as error:
        raise ValueError(f"line {reader.line}: {error!s:.200}") from None
    return dict(scope)


def _scalar(value: Any) -> Any:
    """Return `value` if it is a scalar of bounded size, and raise otherwise.

    Only scalars are hashed or compared, as nested containers could take unbounded time.
    """
    if not isinstance(value, int | float | str | None):
        raise TypeError(f"a number or a name is needed, not a {type(value).__name__}")
    if isinstance(value, int) and abs(value) > _LARGEST:
        raise ValueError("a number is too large")
    if isinstance(value, str) and len(value) > 1000:
        raise ValueError("a name is too long")
    return value


def _unsupported(node: ast.AST) -> ValueError:
    return ValueError(f"`{ast.unparse(node).splitlines()[0]:.60}` is not supported")


class _Reader:
    def __init__(self) -> None:
        self.line, self._steps = 1, 0

    def pay(self, steps: int = 1) -> None:
        self._steps += max(steps, 1)
        if self._steps > MAX_STEPS:
            raise ValueError(f"it takes more than {MAX_STEPS:,} steps")

    def items(self, value: Any) -> list[Any]:
        self.pay(len(value))
        return list(value)

    def block(self, body: list[ast.stmt], scope: Scope) -> ast.stmt | None:
        """Evaluate statements, and return the return, break or continue that ends them, if any."""
        for node in body:
            self.line = node.lineno
            self.pay()
            match node:
                case ast.Assign(targets, value):
                    result = self.value(value, scope)
                    for target in targets:
                        self.assign(target, result, scope)
                case ast.AugAssign(target, op, value):
                    old, new = self.value(target, scope), self.value(value, scope)
                    if isinstance(old, list) and isinstance(op, ast.Add):
                        old.extend(self.items(new))
                    else:
                        self.assign(target, self.arithmetic(op, old, new), scope)
                case ast.If(test, then, otherwise):
                    if end := self.block(then if self.value(test, scope) else otherwise, scope):
                        return end
                case ast.For(target, source, inner, []):
                    for item in self.items(self.value(source, scope)):
                        self.assign(target, item, scope)
                        end = self.block(inner, scope)
                        if isinstance(end, ast.Return):
                            return end
                        if isinstance(end, ast.Break):
                            break
                case ast.FunctionDef(name, decorator_list=[]):
                    scope[name] = node
                case ast.Return() | ast.Break() | ast.Continue():
                    return node
                case ast.Expr(value):
                    self.value(value, scope)
                case ast.Pass() | ast.Import() | ast.ImportFrom():
                    pass
                case _:
                    raise _unsupported(node)
        return None

    def assign(self, target: ast.expr, value: Any, scope: Scope) -> None:
        self.pay()
        match target:
            case ast.Name(name):
                scope[name] = value
            case ast.Tuple(parts) | ast.List(parts):
                for part, item in zip(parts, self.items(value), strict=True):
                    self.assign(part, item, scope)
            case ast.Subscript(owner, key):
                self.value(owner, scope)[_scalar(self.value(key, scope))] = value
            case _:
                raise _unsupported(target)

    def value(self, node: ast.expr | None, scope: Scope) -> Any:
        self.pay()
        self.line = getattr(node, "lineno", self.line)

        def of(part: ast.expr | None) -> Any:
            return self.value(part, scope)

        match node:
            case None:
                return None
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return scope[name]
            case ast.List(parts):
                return [of(part) for part in parts]
            case ast.Tuple(parts):
                return tuple(of(part) for part in parts)
            case ast.Dict(keys, values) if None not in keys:
                return {_scalar(of(k)): of(v) for k, v in zip(keys, values, strict=True)}
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](of(operand))
            case ast.BinOp(left, op, right):
                return self.arithmetic(op, of(left), of(right))
            case ast.BoolOp(joint, parts):
                for part in parts:
                    if bool(result := of(part)) == isinstance(joint, ast.Or):
                        break
                return result
            case ast.Compare(left, tests, others):
                sides = [of(side) for side in (left, *others)]
                return all(map(self.compare, tests, sides, sides[1:]))
            case ast.IfExp(test, then, otherwise):
                return of(then if of(test) else otherwise)
            case ast.Subscript(owner, ast.Slice(lower, upper, step)):
                piece = (whole := of(owner))[of(lower) : of(upper) : of(step)]
                self.pay(len(piece))
                return _Vector(piece) if isinstance(whole, _Vector) else piece
            case ast.Subscript(owner, key):
                return of(owner)[_scalar(of(key))]
            case ast.ListComp(item, loops) | ast.GeneratorExp(item, loops):
                return [self.value(item, s) for s in self.scopes(loops, scope.new_child())]
            case ast.DictComp(key, item, loops):
                scopes = self.scopes(loops, scope.new_child())
                return {_scalar(self.value(key, s)): self.value(item, s) for s in scopes}
            case ast.Call():
                return self.call(node, scope)
        raise _unsupported(node)

    def scopes(self, loops: list[ast.comprehension], scope: Scope) -> Iterator[Scope]:
        for item in self.items(self.value(loops[0].iter, scope)):
            self.assign(loops[0].target, item, scope)
            if all(self.value(test, scope) for test in loops[0].ifs):
                yield from self.scopes(loops[1:], scope) if loops[1:] else [scope]

    def compare(self, test: ast.cmpop, left: Any, right: Any) -> bool:
        if isinstance(test, ast.In | ast.NotIn):
            return (_scalar(left) in self.items(right)) == isinstance(test, ast.In)
        if isinstance(test, ast.Is | ast.IsNot):
            return (left is right) == isinstance(test, ast.Is)
        return bool(_OPERATORS[type(test)](_scalar(left), _scalar(right)))

    def arithmetic(self, op: ast.operator, left: Any, right: Any) -> Any:
        if all(isinstance(side, int | float) for side in (left, right)) and type(op) in _OPERATORS:
            if isinstance(op, ast.Pow) and abs(right) > 64:
                raise ValueError("a number is too large")
            return _scalar(_OPERATORS[type(op)](_scalar(left), _scalar(right)))
        lists = [side for side in (left, right) if type(side) in (list, tuple, range)]
        if isinstance(op, ast.Add) and len(lists) == 2:  # a range is a list in Python 2
            return self.items(left) + self.items(right)
        if isinstance(op, ast.Mult) and len(lists) == 1:
            times = operator.index(right if lists[0] is left else left)
            self.pay(len(lists[0]) * times)
            return self.items(lists[0]) * times
        raise TypeError("this arithmetic is not supported")

    def call(self, node: ast.Call, scope: Scope) -> Any:
        given = [self.value(argument, scope) for argument in node.args]
        named = {word.arg or "": self.value(word.value, scope) for word in node.keywords}
        match node.func:
            case ast.Name(name) if isinstance(scope.get(name), ast.FunctionDef):
                return self.function(scope[name], given, named, scope)
            case ast.Name("dict") if "" not in named:
                return self.mapping(given[0] if given else []) | named
            case ast.Name(name) | ast.Attribute(ast.Name("np" | "numpy"), name) if not named:
                if name in _OF_SCALARS:
                    result = _OF_SCALARS[name](*map(_scalar, given))
                    return _Vector(self.items(result)) if name == "arange" else result
                if name in _OF_SEQUENCES:
                    return _OF_SEQUENCES[name](*map(self.items, given))
                if name in _OF_NUMBERS:
                    numbers = self.items(given[0] if len(given) == 1 else given)
                    return _OF_NUMBERS[name]([_scalar(number) for number in numbers])
                if name == "enumerate":
                    return list(enumerate(self.items(given[0]), *given[1:]))
            case ast.Attribute(ast.Name(name), _) if name not in scope:
                pass
            case ast.Attribute(owner, name) if not named:
                match self.value(owner, scope), name, given:
                    case list() as items, "append", [item]:
                        return items.append(item)
                    case list() as items, "extend", [more]:
                        return items.extend(self.items(more))
                    case list() as items, "remove", [item]:
                        return items.pop(self.items(items).index(_scalar(item)))
                    case dict() as table, "update", [more]:
                        return table.update(self.mapping(more))
                    case dict() as table, "keys" | "values" | "items", []:
                        views = {"keys": table, "values": table.values(), "items": table.items()}
                        return self.items(views[name])
        raise _unsupported(node)

    def mapping(self, source: Any) -> dict[Any, Any]:
        pairs = self.items(source.items() if isinstance(source, dict) else source)
        return {_scalar(key): value for key, value in pairs}

    def function(
        self, node: ast.FunctionDef, given: list[Any], named: dict[str, Any], scope: Scope
    ) -> Any:
        names = [argument.arg for argument in node.args.args]
        self.pay(len(names))
        local = Scope({}, scope.maps[-1])
        defaults = [self.value(default, local) for default in node.args.defaults]
        local.update(zip(reversed(names), reversed(defaults), strict=False))
        local.update(dict(zip(names[: len(given)], given, strict=True)) | named)
        end = self.block(node.body, local)
        return self.value(end.value, local) if isinstance(end, ast.Return) else None
