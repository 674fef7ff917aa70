"""Links each public name in code type to the API reference, and each env id to its page."""

import re
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

# The usual variables, whose attributes are those of a type.
VARIABLES = {"grade": "Grade", "run": "Run", "results": "Results", "task": "Task"}
NOT_WITHIN = nodes.reference, nodes.title, addnodes.desc_signature


def public_name(text: str, known: set[str], needs_prefix: bool) -> str | None:
    """The full name that some code stands for, if it is in the reference."""
    if prefixed := re.fullmatch(r"(?:pe|platoon_env)\.([\w.]+)(?:\(.*\))?", text):
        text = prefixed[1]
    elif needs_prefix:
        return None
    first, dot, rest = text.partition(".")
    name = f"platoon_env.{VARIABLES.get(first, first) if dot else first}{dot}{rest}"
    if name in known:
        return name
    # A name from a submodule or a type, unless it is a plain word that may mean anything.
    matches = [one for one in known if one.endswith(f".{text}")]
    is_distinct = "_" in text or text[:1].isupper()
    return matches[0] if len(matches) == 1 and is_distinct else None


def link_names(app: Any, page: nodes.document, page_name: str) -> None:
    objects = app.env.domains["py"].objects
    known = {name for name, entry in objects.items() if not entry.aliased}
    env_pages = {
        title.astext(): name for name, title in app.env.titles.items() if name.startswith("envs/")
    }
    is_lesson = page_name.startswith("lessons/")  # which has functions of its own, such as `train`
    for code in list(page.findall(nodes.literal)):
        text = code.astext()
        if _is_within(code, NOT_WITHIN):
            continue
        if name := public_name(text, known, needs_prefix=is_lesson):
            target, anchor = objects[name].docname, objects[name].node_id
        elif env_pages.get(text, page_name) != page_name:
            target, anchor = env_pages[text], None
        else:
            continue
        code.replace_self(make_refnode(app.builder, page_name, target, anchor, code.deepcopy()))


def _is_within(node: Any, kinds: tuple[type, ...]) -> bool:
    return node is not None and (isinstance(node, kinds) or _is_within(node.parent, kinds))


def setup(app: Any) -> None:
    app.connect("doctree-resolved", link_names)
