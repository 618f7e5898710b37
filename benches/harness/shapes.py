"""XML that is within the limits, and made to find a step whose cost grows faster than its input."""

from collections.abc import Callable
from itertools import count

# Gives the markup with this number.
Piece = Callable[[int], str]


def _blank(number: int) -> str:
    return f"{number:020b}".replace("0", " ").replace("1", "\t")


def _attributes(number: int) -> str:
    return "".join(f" a{n}='{number}'" for n in range(250))


def _namespaces(_: int) -> str:
    return "".join(f" xmlns:p{n}='u:{n}' p{n}:a=''" for n in range(100))


SHAPES: dict[str, Piece] = {
    "empty elements": lambda _: "<a/>",
    "distinct element names": lambda n: f"<a{n}/>",
    "distinct attribute names": lambda n: f"<a b{n}=''/>",
    "distinct prefixes": lambda n: f"<a xmlns:p{n}='u:a'/>",
    "distinct namespaces": lambda n: f"<a xmlns='u:{n}'/>",
    "distinct instructions": lambda n: f"<?p{n}?>",
    "distinct white space": lambda n: f"<a/>{_blank(n)}",
    "distinct IDs": lambda n: f"<a ID='i{n}'/>",
    "distinct xml:id values": lambda n: f"<a xml:id='i{n}'/>",
    "many names, used again": lambda n: f"<a{n % 4000}/>",
    "many attributes": lambda n: f"<a{_attributes(n)}/>",
    "many namespaces": lambda n: f"<a{_namespaces(n)}/>",
    "deep nesting": lambda _: "<a>" * 50 + "</a>" * 50,
    "comments in a text": lambda _: "a<!---->",
    "CDATA in a text": lambda _: "a<![CDATA[b]]>",
    "references in a text": lambda _: "a&#97;&amp;",
    "line ends in a text": lambda _: "a\r\n",
    "signatures": lambda _: "<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/>",
}


def ballast(piece: Piece, size: int) -> str:
    pieces, length = [], 0
    for number in count():
        pieces.append(piece(number))
        length += len(pieces[-1])
        if length >= size:
            break
    return f"<ballast>{''.join(pieces)}</ballast>"
