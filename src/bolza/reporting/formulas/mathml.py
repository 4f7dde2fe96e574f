"""LaTeX as MathML, which browsers typeset with no script and no network."""

from __future__ import annotations

import html
import re
from xml.etree.ElementTree import Element

from markupsafe import Markup, escape

from bolza.reporting.latex import unescape_latex

# The LaTeX comes from a saved file, and holds a user's names. Only layout passes: no link, style or HTML.
_TAGS = (
    "math mrow mi mn mo mtext mspace mfrac msqrt mroot msub msup msubsup mover munder munderover "
    "mtable mtr mtd mstyle mpadded mphantom"
)
_ATTRIBUTES = (
    "accent columnalign displaystyle fence form largeop linethickness lspace mathvariant maxsize minsize "
    "movablelimits rspace scriptlevel stretchy width"
)
_FLAT = r"\\.|[^\\{}]"
_TEXT = re.compile(rf"(\\text(?:it)?)\{{((?:{_FLAT}|\{{(?:{_FLAT}|\{{(?:{_FLAT})*\}})*\}})*)\}}")
_PRIMES = ("′", "&#x02032;", "″")
_ALLOWED_TAGS, _ALLOWED_ATTRIBUTES = frozenset(_TAGS.split()), frozenset(_ATTRIBUTES.split())


def to_mathml(latex: str) -> Markup:
    """<math> elements, between which a line may break, or the source as code if it cannot be converted."""
    from latex2mathml.converter import convert_to_element

    try:
        source, texts = _without_texts(latex)
        math = convert_to_element(source.replace("''", "^{″}") if "'''" not in source else source)
        for element in math.iter("mtext"):
            element.text = html.escape(texts.get(element.text or "", html.unescape(element.text or "")))
        pieces = _pieces(math)
        return Markup("<wbr>").join(map(_serialize, pieces))
    except Exception:  # the converter's errors have no common base
        return Markup("<code>{}</code>").format(latex)


def _without_texts(latex: str) -> tuple[str, dict[str, str]]:
    """With a number in place of each text, which the converter would end at its first inner brace."""
    texts: dict[str, str] = {}

    def numbered(text: re.Match[str]) -> str:
        texts[key := str(len(texts))] = unescape_latex(text[2]).replace(" ", "\N{NO-BREAK SPACE}")
        return f"{text[1]}{{{key}}}"

    return _TEXT.sub(numbered, latex), texts


def _pieces(math: Element) -> list[Element]:
    """The formula, cut before each + or − that joins two of its terms. Browsers do not wrap MathML."""
    while len(math) == 1 and math[0].tag == "mrow":
        math = math[0]
    pieces, after_term = [Element("math")], False
    for token in math:
        sign = html.unescape(token.text or "") if token.tag == "mo" else None
        if sign in ("+", "−") and after_term:
            token.set("form", "infix")
            pieces.append(Element("math"))
        elif token.tag == "mspace" and token.get("width") == "1em":  # between the items of a list
            pieces[-1].append(token)
            pieces.append(Element("math"))
            after_term = False
            continue
        pieces[-1].append(token)
        after_term = sign is None or sign in ")]"
    return pieces


def _serialize(element: Element) -> Markup:
    if element.tag in ("msup", "msubsup") and "".join(element[-1].itertext()).strip() in _PRIMES:
        # A font's prime is raised already; as a superscript, Chromium makes it a speck.
        base, *below, prime = map(_serialize, element)
        primed = Markup("<mrow>{}{}</mrow>").format(base, prime)
        return Markup("<msub>{}{}</msub>").format(primed, *below) if below else primed
    tag = element.tag if element.tag in _ALLOWED_TAGS else "mrow"
    attributes = Markup().join(
        Markup(' {}="{}"').format(name, value)
        for name, value in element.items()
        if name in _ALLOWED_ATTRIBUTES
    )
    # The converter leaves its symbols as character references.
    text = escape(html.unescape(element.text or ""))
    return Markup("<{0}{1}>{2}{3}</{0}>").format(
        tag, attributes, text, Markup().join(map(_serialize, element))
    )
