"""What code says, apart from its comments, its layout and the Python that compiles it."""

import __future__

import ast
import contextlib
import dis
import functools
import inspect
import linecache
import warnings
from collections import Counter
from collections.abc import Iterator
from types import CodeType

from agedist_baselines.support import records

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_UNREADABLE = (SyntaxError, ValueError, RecursionError)


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def _plain(node: object) -> object:
    """A syntax tree as lists, without docstrings or the empty fields that each Python adds."""
    match node:
        case ast.AST():
            fields = [(name, _plain(value)) for name, value in ast.iter_fields(node)]
            return [type(node).__name__, *(f for f in fields if f[1] not in (None, []))]
        case list():
            return [_plain(item) for item in node if not _is_docstring(item)]
    return node


def _is_docstring(node: object) -> bool:
    match node:
        case ast.Expr(ast.Constant(str())):
            return True
    return False


def _digest(plain: object) -> str:
    return records.digest(ascii(plain).encode())


def module_digest(source: bytes) -> str:
    """A hash of a module's syntax, or of its text if that is not Python."""
    with contextlib.suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
        return _digest(_plain(ast.parse(source)))
    return records.digest(source)


def _signature(code: CodeType) -> list[object]:
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return [inspect.getargs(code), counts]


def _bytecode(code: CodeType) -> list[object]:
    """Compiled code, without its file and its line numbers."""
    steps: list[object] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval == "__firstlineno__":
            steps.pop()  # from Python 3.13, a class body stores its line number
        elif isinstance(step.argval, CodeType):
            steps.append(_bytecode(step.argval))
        elif isinstance(step.argval, frozenset):
            steps.append(sorted(map(ascii, step.argval)))
        else:
            steps.append((step.opname, step.argrepr, ascii(step.argval)))
    return [steps, code.co_exceptiontable, _signature(code)]


@functools.lru_cache(maxsize=16)
def _compiled(text: str, flags: int) -> tuple[list[_Function], list[CodeType]]:
    """The functions in a file or a cell, as syntax and as code."""
    tree = ast.parse(text)
    # A notebook compiles each statement by itself, which gives other bytecode than a file does.
    units = [tree, *(ast.Module([statement], []) for statement in tree.body)]
    codes = [c for u in units for c in nested_code(compile(u, "", "exec", flags, True))]
    return [node for node in ast.walk(tree) if isinstance(node, _Function)], codes


def _source_of(code: CodeType, nodes: list[_Function]) -> _Function | None:
    """Which of the functions of a text was compiled to `code`."""

    def name_and_line(node: _Function) -> tuple[str, int]:
        if isinstance(node, ast.Lambda):
            return "<lambda>", node.lineno
        return node.name, (node.decorator_list[0] if node.decorator_list else node).lineno

    def has_columns(body: object) -> bool:
        ends = ("lineno", "end_lineno", "col_offset", "end_col_offset")
        return tuple(getattr(body, end, None) for end in ends) in list(code.co_positions())

    found = [n for n in nodes if name_and_line(n) == (code.co_name, code.co_firstlineno)]
    if len(found) > 1:  # lambdas on one line
        found = [node for node in found if has_columns(node.body)]
    return found[0] if len(found) == 1 else None


@functools.cache  # so the hash of a loaded function outlasts an edit of its file
def code_digest(code: CodeType, file: str) -> str:
    """A hash of a function's syntax, or of its bytecode if it has no source.

    The file may have been edited since, so a source counts only if it compiles to this very code.
    """
    bytecode = _bytecode(code)
    linecache.checkcache(file)
    flags = code.co_flags & __future__.annotations.compiler_flag | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    with contextlib.suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
        nodes, codes = _compiled("".join(linecache.getlines(file)), flags)
        for twin in codes:
            is_same = twin.co_name == code.co_name and _bytecode(twin) == bytecode
            if is_same and (node := _source_of(twin, nodes)):
                return _digest([_signature(code), _plain(node.body)])
    return _digest(bytecode)


def _run_on_import(source: bytes) -> list[ast.stmt]:
    with contextlib.suppress(*_UNREADABLE), warnings.catch_warnings(action="ignore"):
        body = ast.parse(source).body
        return [s for s in body if not (isinstance(s, ast.If) and "__main__" in ast.dump(s.test))]
    return []


def words(source: bytes) -> set[str]:
    """The names and texts in a module, but for the part that only a script runs."""
    nodes = [node for statement in _run_on_import(source) for node in ast.walk(statement)]
    return {field for node in nodes for _, field in ast.iter_fields(node) if type(field) is str}


def constants(source: bytes) -> dict[str, object]:
    """The variables that a module sets just once, to a number or a text, when it is imported."""
    found: dict[str, object] = {}
    run = _run_on_import(source)
    names = [n for statement in run for n in ast.walk(statement) if isinstance(n, ast.Name)]
    stores = Counter(name.id for name in names if isinstance(name.ctx, ast.Store))
    for statement in run:
        match statement:
            case ast.Assign([ast.Name(name)], ast.Constant(value)) | ast.AnnAssign(
                ast.Name(name), _, ast.Constant(value)
            ) if stores[name] == 1:
                found[name] = value
    return found
