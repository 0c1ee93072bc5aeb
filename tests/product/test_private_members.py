"""No file reaches into another's private members."""

import ast
from pathlib import Path

import sm_partialid

TUPLE_METHODS = {"_replace", "_asdict", "_fields", "_make"}


def private_reaches(source):
    """Private attributes that are read from other objects, or imported, and that this file does not
    define."""
    nodes = list(ast.walk(ast.parse(source)))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {
        getattr(node, "attr", getattr(node, "id", ""))
        for node in nodes
        if isinstance(getattr(node, "ctx", 0), ast.Store)
    }
    reached = {
        node.attr
        for node in nodes
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()")
    }
    reached |= {
        name.name
        for node in nodes
        if isinstance(node, ast.ImportFrom) and node.module != "sm_partialid"
        for name in node.names
    }
    return {name for name in reached - defined - TUPLE_METHODS if name[0] == "_" and not name.endswith("__")}


def test_no_file_touches_anothers_private_members():
    assert private_reaches("from a import _b\nresult._c, self._d") == {"_b", "_c"}
    files = Path(sm_partialid.__file__).parent.rglob("*.py")
    assert {path.name: names for path in files if (names := private_reaches(path.read_text("utf-8")))} == {}
