"""Which top-level modules of a Rust crate use which others.

It reads tokens, so it also sees the paths in functions, tests, macros and attributes.
"""

import re

TOKEN = re.compile(
    r"""
    (?P<skipped> //[^\n]* | /\*.*?\*/
        | \bb?r(?P<hashes>\#*)".*?"(?P=hashes) | "(?:\\.|[^"\\])*" | '(?:\\.[^']*|[^'\\])' )
    | :: | -> | \w+ | \S
    """,
    re.VERBOSE | re.DOTALL,
)
# Each of these lets a module use another without a path from the root that names it.
UNTRACEABLE = "# [ path =", "# [ macro_use", "include !", "extern crate self"


def tokens_of(path):
    matches = TOKEN.finditer(path.read_text(encoding="utf-8"))
    return [match[0] for match in matches if not match["skipped"]]


def uses(source):
    """Each file below `source` with its top-level module, and each module that it uses.

    What cannot be traced to a module is given as it is written.
    """
    homes = _homes(tokens_of(source / "lib.rs"))
    files = {path: tokens_of(path) for path in source.rglob("*.rs") if path != source / "lib.rs"}
    modules = {path: _module(path.relative_to(source)) for path in files}
    types = {}
    for path, tokens in files.items():
        for name in re.findall(r"\b(?:struct|enum|union) (\w+)", " ".join(tokens)):
            types.setdefault(name, set()).add(modules[path][0])
    for path, tokens in files.items():
        own, text = modules[path][0], " ".join(tokens)
        used = {homes.get(name, name) for name in _from_root(tokens, len(modules[path]))}
        used |= {words for words in UNTRACEABLE if words in text}
        # Methods are called without an import, so those of a type belong in its own module.
        extended = (name for name in _extended(tokens) if own not in types.get(name, {own}))
        used |= {f"impl {name}" for name in extended}
        yield from ((path, own, other) for other in sorted(used - {own}))


def _module(path):
    return path.parent.parts if path.name == "mod.rs" else path.with_suffix("").parts


def _homes(root):
    """The module behind each name that the root re-exports."""
    homes = {}
    for tree in re.findall(r"\buse (?:crate :: |self :: )?(\w+ ::[^;]+);", " ".join(root)):
        homes |= dict.fromkeys(re.findall(r"(\w+) (?=[,}]|$)", tree), tree.split()[0])
    return homes


def _from_root(tokens, depth):
    """The first name of each path that starts at the crate's root, or climbs to it."""
    braces = []
    for i, token in enumerate(tokens):
        if token == "{":
            braces.append(tokens[i - 2] == "mod")
        elif token == "}":
            braces.pop()
        elif token in ("crate", "super") and tokens[i + 1] in ("::", "as"):
            is_climbing = tokens[i - 2 : i] == ["super", "::"]
            is_visibility = tokens[i - 3 : i] == ["pub", "(", "in"]
            if not is_climbing and not is_visibility:
                yield from _climb(tokens, i, depth + sum(braces))


def _climb(tokens, i, depth):
    """The names at the root in the path or group at `i`, which starts `depth` modules below it."""
    if tokens[i] == "{":
        for start in _members(tokens, i):
            yield from _climb(tokens, start, depth)
    elif tokens[i] in ("crate", "super", "self"):
        depth = {"crate": 0, "super": max(depth - 1, 0), "self": depth}[tokens[i]]
        if tokens[i + 1] == "::":
            yield from _climb(tokens, i + 2, depth)
        elif depth == 0:
            yield "an alias of the root"
    elif depth == 0:
        yield tokens[i]


def _members(tokens, opening):
    """Where each member of a group in braces starts."""
    level = 0
    for i in range(opening, len(tokens)):
        level += (tokens[i] == "{") - (tokens[i] == "}")
        if level == 0:
            return
        if level == 1 and tokens[i] in ("{", ",") and tokens[i + 1] != "}":
            yield i + 1


def _extended(tokens):
    """The types that get methods of their own, and not those of a trait."""
    for header in re.findall(r"(?:^|[;{}\]] )impl ([^{;]+)\{", " ".join(tokens)):
        plain = header.partition(" where ")[0]
        while (shorter := re.sub(r"< [^<>]*> ?", "", plain)) != plain:
            plain = shorter
        if "for" not in plain.split():
            yield plain.split()[-1]
