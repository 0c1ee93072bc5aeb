"""Any text as ASCII that LaTeX prints with no package loaded."""

import re
import unicodedata

_TEXT = (
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # each has a meaning after a line break
    | {sign: f"${sign}$" for sign in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {'"': "''", "`": r"\`{}"}
)
# The rest go by their Unicode names.
_WORDS = {
    "EN DASH": "--", "EM DASH": "---", "HYPHEN": "-", "NON-BREAKING HYPHEN": "-", "NO-BREAK SPACE": "~",
    "LEFT SINGLE QUOTATION MARK": "`", "RIGHT SINGLE QUOTATION MARK": "'",
    "LEFT DOUBLE QUOTATION MARK": "``", "RIGHT DOUBLE QUOTATION MARK": "''",
    "LEFT-POINTING DOUBLE ANGLE QUOTATION MARK": "``", "RIGHT-POINTING DOUBLE ANGLE QUOTATION MARK": "''",
    "INVERTED QUESTION MARK": "?`", "INVERTED EXCLAMATION MARK": "!`", "FRACTION SLASH": "/",
}  # fmt: skip
_COMMANDS = {
    "LATIN SMALL LETTER SHARP S": "ss", "LATIN SMALL LETTER DOTLESS I": "i",
    "LATIN SMALL LETTER AE": "ae", "LATIN CAPITAL LETTER AE": "AE",
    "LATIN SMALL LIGATURE OE": "oe", "LATIN CAPITAL LIGATURE OE": "OE",
    "LATIN SMALL LETTER O WITH STROKE": "o", "LATIN CAPITAL LETTER O WITH STROKE": "O",
    "LATIN SMALL LETTER L WITH STROKE": "l", "LATIN CAPITAL LETTER L WITH STROKE": "L",
    "POUND SIGN": "pounds", "EURO SIGN": "texteuro", "YEN SIGN": "textyen", "CENT SIGN": "textcent",
    "SECTION SIGN": "S", "DAGGER": "dag", "DOUBLE DAGGER": "ddag", "PER MILLE SIGN": "textperthousand",
    "COPYRIGHT SIGN": "copyright", "REGISTERED SIGN": "textregistered", "DEGREE SIGN": "textdegree",
}  # fmt: skip
_MATH = {
    "MINUS SIGN": "-", "MULTIPLICATION SIGN": r"\times", "DIVISION SIGN": r"\div", "PLUS-MINUS SIGN": r"\pm",
    "LESS-THAN OR EQUAL TO": r"\leq", "GREATER-THAN OR EQUAL TO": r"\geq", "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx", "INFINITY": r"\infty", "EMPTY SET": r"\emptyset", "ELEMENT OF": r"\in",
    "RIGHTWARDS ARROW": r"\rightarrow", "LEFTWARDS ARROW": r"\leftarrow", "UPWARDS ARROW": r"\uparrow",
    "DOWNWARDS ARROW": r"\downarrow", "MIDDLE DOT": r"\cdot", "BULLET": r"\bullet", "SQUARE ROOT": r"\surd",
    "INCREMENT": r"\Delta", "N-ARY SUMMATION": r"\Sigma", "PARTIAL DIFFERENTIAL": r"\partial",
    "PRIME": "'", "GREEK SMALL LETTER OMICRON": "o", "GREEK SMALL LETTER FINAL SIGMA": r"\varsigma",
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327",
                    "`'^~=u.\"rHvdcc", strict=True))  # fmt: skip
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho - sigma tau upsilon "
    "phi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SIGNS = (
    {chr(0x3B1 + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split()) if name != "-"}
    | {chr(0x391 + k): f"$\\{name}$" if name[1:] else name for k, name in enumerate(_CAPITALS.split())}
    | {unicodedata.lookup(name): text for name, text in _WORDS.items()}
    | {unicodedata.lookup(name): f"\\{command}{{}}" for name, command in _COMMANDS.items()}
    | {unicodedata.lookup(name): f"${math}$" for name, math in _MATH.items()}
    | _TEXT
)
_MATH_SIGN = r"(?:(?![$%&#])[ -~])"
_MARKUP = re.compile(
    "("
    # Mathematics by Pandoc's rule, which leaves prices alone.
    rf"\$(?![\s)\]]){_MATH_SIGN}+(?<![\s(\\^_])\$(?!\d)"
    r"|\\[&%$#_]"
    rf"|~?\\(?:emph|text(?:bf|it|sc))\{{(?:(?![_^{{}}\\]){_MATH_SIGN})*\}}"
    r"|~?\\(?:cite[pt]?|ref)\{[-\w:., ]+\}"
    ")",
    re.ASCII,
)
_LONG_WORD = re.compile(r"(\S{30})(?=\S{15})")
_MAY_BREAK = "\N{ZERO WIDTH SPACE}"


class Written(str):
    """The user's own caption, label or note, in which LaTeX is meant as LaTeX."""


def escape_latex(text: str, running: bool = False) -> str:
    """``text`` as LaTeX prints it literally. A sign that its base fonts lack is shown by its code point.

    In ``running`` text a very long word, such as a term of a formula, may break across lines.
    """

    def literal(part: str) -> str:
        part = unicodedata.normalize("NFC", part).replace(_MAY_BREAK, "")
        pieces = (_LONG_WORD.sub(rf"\1{_MAY_BREAK}", part) if running else part).split(_MAY_BREAK)
        return r"\allowbreak{}".join("".join(map(_sign, piece)) for piece in pieces)

    parts = _MARKUP.split(text) if isinstance(text, Written) else [text]
    return "".join(part if k % 2 else literal(part) for k, part in enumerate(parts))


def _sign(sign: str) -> str:
    if sign in _SIGNS:
        return _SIGNS[sign]
    if " " <= sign <= "~":
        return sign
    if sign.isspace() or unicodedata.category(sign) in ("Cc", "Cf", "Mn"):
        return " " * sign.isspace()
    parts = unicodedata.normalize("NFKD", sign)
    if parts == sign or not all(_is_printable(part) or unicodedata.combining(part) for part in parts):
        # Letters such as the d with a stroke have no decomposition, but their names tell the base.
        base = re.fullmatch(r"LATIN (SMALL|CAPITAL) LETTER (\w) WITH .*", unicodedata.name(sign, ""))
        if base:
            return base[2].lower() if base[1] == "SMALL" else base[2]
        return f"{{[}}U+{ord(sign):04X}{{]}}"
    text = "".join(_sign(part) for part in parts if not unicodedata.combining(part))
    if text.isalpha() and (accent := next((_ACCENTS[part] for part in parts if part in _ACCENTS), None)):
        return f"\\{accent}{{{text}}}"
    shift = {"<super>": "textsuperscript", "<sub>": "textsubscript"}
    command = shift.get(unicodedata.decomposition(sign).partition(" ")[0])
    return f"\\{command}{{{text}}}" if command else text


def _is_printable(sign: str) -> bool:
    return sign.isascii() or sign in _SIGNS
