"""In the code that judges recordings, a threshold has a name, and its source beside it."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
JUDGES = ("estimators", "instruments/formats", "instruments/rigs", "instruments/devices")
FILES = [p for folder in (*JUDGES, "lungtwin/fitting") for p in (ROOT / folder).rglob("*.py")]
PLAIN = {0, 1, 2}  # signs, wholes and pairs
SOURCES = re.compile(
    r"\b([Cc]hosen|[Cc]alibrated|[Ee]xact|[Bb]y definition|ATS|ERS|GOLD|GLI|ECCS|NHANES|ISO|NI|"
    r"Wang|Hughes|Phan|Clifton|Chandrakar|Lewis|the format)\b"
)


def numbers(node):
    """Literal numbers that set the size of an expression; not indices, nor a call's options."""
    if isinstance(node, ast.Constant):
        return [node.value] if type(node.value) in (int, float) else []
    if isinstance(node, ast.Call):
        is_bound = isinstance(node.func, ast.Name) and node.func.id in ("min", "max")
        return [n for part in node.args for n in numbers(part)] if is_bound else []
    if isinstance(node, ast.Subscript | ast.Lambda):
        return []
    return [n for part in ast.iter_child_nodes(node) for n in numbers(part)]


def faults(text):
    tree, lines = ast.parse(text), text.splitlines()
    for node in ast.walk(tree):
        is_order = isinstance(node, ast.Compare) and any(
            isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops
        )
        # Anything under 1e-8 only keeps rounding from deciding a comparison.
        if is_order and (bare := [n for n in numbers(node) if n not in PLAIN and n > 1e-8]):
            yield f"line {node.lineno}: {bare} needs a name"
    for node in tree.body:
        value = node.value if isinstance(node, ast.Assign | ast.AnnAssign) else None
        if isinstance(value, ast.Constant | ast.Tuple | ast.BinOp | ast.UnaryOp) and numbers(value):
            first = node.lineno - 1
            while first and lines[first - 1].startswith("#"):
                first -= 1
            comments = " ".join(line.partition("#")[2] for line in lines[first : node.end_lineno])
            if not SOURCES.search(comments):
                yield f'line {node.lineno}: give its source, or the word "chosen"'


def test_the_check_finds_both_faults():
    text = "A = 0.3\nB = 3  # chosen\nx = y[5] > 0.2 * z\nx = y > max(B, 1)"
    assert [fault[:7] for fault in faults(text)] == ["line 3:", "line 1:"]


@pytest.mark.parametrize("folder", [*JUDGES, "lungtwin/fitting"])
def test_thresholds(folder):
    paths = [path for path in FILES if path.is_relative_to(ROOT / folder)]
    found = [f"{p.relative_to(ROOT)}, {f}" for p in paths for f in faults(p.read_text("utf-8"))]
    assert paths and not found, "\n".join(found)
