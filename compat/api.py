#!/usr/bin/env python3
"""Fails if a program written against one crate might not compile against another.

Both are read from rustdoc's JSON. An interface is a set of promises: each path, signature, field,
variant and trait implementation, auto traits included. Types are named by a public path, so moving
one is no change while that path works. What this cannot show to be harmless counts as a break.
"""

import argparse
import json
import re
import sys
from collections import defaultdict

# Rustdoc lists these, but stable programs cannot name them.
UNSTABLE_TRAITS = {"Freeze", "UnsafeUnpin", "TrivialClone"}
UNNAMEABLE = re.compile(r"\(unnameable\) (\w+)")
SIZED = "core::marker::Sized"


def tagged(value):
    """The tag and content of one of rustdoc's enums."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


class Crate:
    """A crate's items, and the public paths that lead to them."""

    def __init__(self, file, preferred_paths=()):
        with open(file, encoding="utf-8") as text:
            document = json.load(text)
        self.items = {int(id): item for id, item in document["index"].items()}
        self.origins = {int(id): origin for id, origin in document["paths"].items()}
        self.paths = defaultdict(list)
        root = self.items[document["root"]]
        self.walk(root, root["name"], [root["id"]])
        self.names = {
            id: min(paths, key=lambda path: (path not in preferred_paths, len(path), path))
            for id, paths in self.paths.items()
        }

    def walk(self, container, prefix, ancestors):
        content = tagged(container["inner"])[1]
        for id in content.get("items") or content.get("variants") or []:
            kind, inner = tagged(self.items[id]["inner"])
            name = self.items[id]["name"]
            if kind == "use":
                id, name = inner["id"], inner["name"]
                if inner["is_glob"]:
                    self.walk(self.items[id], prefix, ancestors)
                    continue
            elif kind == "module" and inner["is_stripped"]:
                continue
            self.paths[id].append(f"{prefix}::{name}")
            if id in self.items and "module" in self.items[id]["inner"] and id not in ancestors:
                self.walk(self.items[id], f"{prefix}::{name}", [*ancestors, id])

    def name(self, path):
        if path["id"] in self.names:
            return self.names[path["id"]]
        origin = self.origins.get(path["id"])
        if origin and origin["crate_id"] != 0:
            return "::".join(origin["path"])
        return "(unnameable) " + path["path"].rpartition("::")[2]

    def supertraits(self, path):
        item = self.items.get(path["id"])
        for bound in item["inner"]["trait"]["bounds"] if item and item["crate_id"] == 0 else []:
            if "trait_bound" in bound:
                yield bound["trait_bound"]["trait"]
                yield from self.supertraits(bound["trait_bound"]["trait"])


class Scope:
    """Spells types, with generic parameters named by their position."""

    def __init__(self, crate):
        self.crate, self.parameters, self.bounds = crate, {}, frozenset()
        self.declared = ""

    def enter(self, generics):
        """A scope with these parameters and their bounds too."""
        scope = Scope(self.crate)
        own = [it for it in generics["params"] if not tagged(it["kind"])[1].get("is_synthetic")]
        scope.parameters = dict(self.parameters)
        for parameter in own:
            letter = "'l" if "lifetime" in parameter["kind"] else "T"
            scope.parameters[parameter["name"]] = f"{letter}{len(scope.parameters)}"
        declared, limits, bounds = [], [], set(self.bounds)
        for parameter in own:
            name, (kind, inner) = scope.parameters[parameter["name"]], tagged(parameter["kind"])
            if kind == "type":
                bounds.add(f"{name}: {SIZED}")
                limits.append((name, inner["bounds"]))
                name += f" = {scope.type(inner['default'])}" if inner["default"] else ""
            elif kind == "const":
                name += f": {scope.type(inner['type'])}"
            else:
                limits.append((name, [{"outlives": it} for it in inner["outlives"]]))
            declared.append(name)
        for kind, inner in map(tagged, generics["where_predicates"]):
            if kind == "bound_predicate":
                limits.append((scope.type(inner["type"]), inner["bounds"]))
            else:
                bounds.add(json.dumps(inner, sort_keys=True))
        for subject, bound in ((subject, it) for subject, some in limits for it in some):
            text = scope.bound(bound)
            if text.startswith("?"):
                bounds.discard(f"{subject}: {SIZED}")
                continue
            bounds.add(f"{subject}: {text}")
            if "trait_bound" in bound:
                implied = self.crate.supertraits(bound["trait_bound"]["trait"])
                # In a supertrait, `Self` is the type that has the bound.
                within = Scope(self.crate)
                within.parameters = {**scope.parameters, "Self": subject}
                bounds.update(f"{subject}: {within.path(it)}" for it in implied)
        scope.bounds = frozenset(bounds)
        scope.declared = f"<{', '.join(declared)}>" if declared else ""
        return scope

    def lifetime(self, name):
        return self.parameters.get(name, name)

    def bound(self, bound):
        kind, inner = tagged(bound)
        if kind == "trait_bound":
            return "?" * (inner["modifier"] == "maybe") + self.path(inner["trait"])
        return self.lifetime(inner) if kind == "outlives" else json.dumps(inner)

    def sum(self, bounds):
        return " + ".join(sorted(map(self.bound, bounds)))

    def list(self, types):
        return ", ".join(map(self.type, types))

    def path(self, path):
        return self.crate.name(path) + self.arguments(path["args"])

    def arguments(self, arguments):
        if not arguments:
            return ""
        kind, inner = tagged(arguments)
        if kind == "parenthesized":
            return f"({self.list(inner['inputs'])}) -> {self.type(inner['output'])}"
        spell = {"type": self.type, "lifetime": self.lifetime}
        spell["const"] = lambda it: self.parameters.get(it["expr"], it["expr"])
        parts = [spell[kind](it) for kind, it in map(tagged, inner["args"])]
        for constraint in inner["constraints"]:
            kind, it = tagged(constraint["binding"])
            value = f" = {self.type(it['type'])}" if kind == "equality" else f": {self.sum(it)}"
            parts.append(constraint["name"] + value)
        return f"<{', '.join(parts)}>" if parts else ""

    def signature(self, function):
        inputs = (
            "self: " * (name == "self") + self.type(type) for name, type in function["sig"]["inputs"]
        )
        return f"({', '.join(inputs)}) -> {self.type(function['sig']['output'])}"

    def type(self, type):
        match tagged(type or {"tuple": []}):
            case "resolved_path", path:
                return self.path(path)
            case "generic" | "primitive", name:
                return self.parameters.get(name, name)
            case "tuple", types:
                return f"({self.list(types)}{',' * (len(types) == 1)})"
            case "slice", element:
                return f"[{self.type(element)}]"
            case "array", it:
                return f"[{self.type(it['type'])}; {self.parameters.get(it['len'], it['len'])}]"
            case "borrowed_ref", it:
                lifetime = f"{self.lifetime(it['lifetime'])} " if it["lifetime"] else ""
                return f"&{lifetime}{'mut ' * it['is_mutable']}{self.type(it['type'])}"
            case "raw_pointer", it:
                return f"*{'mut' if it['is_mutable'] else 'const'} {self.type(it['type'])}"
            case "impl_trait", bounds:
                return f"impl {self.sum(bounds)}"
            case "dyn_trait", it:
                parts = sorted(self.path(each["trait"]) for each in it["traits"])
                return "dyn " + " + ".join(filter(None, [*parts, self.lifetime(it["lifetime"])]))
            case "function_pointer", it:
                return f"{'unsafe ' * it['header']['is_unsafe']}fn{self.signature(it)}"
            case "qualified_path", it:
                return f"{self.type(it['self_type'])}::{it['name']}{self.arguments(it['args'])}"
        raise ValueError(f"cannot spell the type {type}")


class Interface:
    """What a crate promises."""

    def __init__(self, crate):
        self.crate = crate
        # Each promise, with the sets of bounds under which it holds. A bound may be dropped.
        self.promises = defaultdict(list)
        for id, paths in crate.paths.items():
            for path in paths:
                self.add(f"path {path}" + f" to {crate.names[id]}" * (path != crate.names[id]))
            if id in crate.items:
                self.item(crate.items[id], crate.names[id], Scope(crate))
        self.unnameable = set(UNNAMEABLE.findall(" ".join(self.promises)))
        for item in crate.items.values():
            if "impl" in item["inner"]:
                self.implementation(item["inner"]["impl"])

    def add(self, promise, bounds=frozenset()):
        self.promises[promise].append(bounds)

    def children(self, ids):
        return [self.crate.items[id] for id in ids]

    def item(self, item, name, scope, is_in_trait=False):
        kind, inner = tagged(item["inner"])
        scope = scope.enter(inner.get("generics") or {"params": [], "where_predicates": []})
        name += scope.declared
        is_exhaustive = "non_exhaustive" not in item["attrs"]
        match kind:
            case "function":
                header = inner["header"]
                words = "unsafe " * header["is_unsafe"] + "async " * header["is_async"]
                text = f"{words}fn {name}{scope.signature(inner)}"
                if header["is_const"]:
                    self.add(f"const {text}", scope.bounds)
            case "constant" | "assoc_const" | "static":
                text = f"{kind} {name}: {scope.type(inner['type'])}"
            case "assoc_type" if is_in_trait:
                text = f"type {name}: {scope.sum(inner['bounds'])}"
            case "type_alias" | "assoc_type":
                text = f"type {name} = {scope.type(inner['type'])}"
            case "struct":
                text = f"struct {name}"
                self.fields(name, inner["kind"], is_exhaustive, scope)
            case "enum":
                text = f"enum {name}"
                self.variants(name, inner, is_exhaustive, scope)
            case "trait":
                text = f"{'unsafe ' * inner['is_unsafe']}trait {name}: {scope.sum(inner['bounds'])}"
                self.trait(name, inner, scope)
            case "module" | "variant":
                return
            case _:
                raise ValueError(f"cannot compare the {kind} {name}")
        if is_in_trait:
            # Callers rely on the bounds being no tighter, and implementers on their being no looser.
            self.add(f"{text} where {sorted(scope.bounds)}")
        else:
            self.add(text, scope.bounds)

    def fields(self, name, layout, is_exhaustive, scope):
        kind, inner = tagged(layout)
        is_named = isinstance(inner, dict)
        ids = inner["fields"] if is_named else inner or []
        fields = self.children(id for id in ids if id is not None)
        for field in fields:
            self.add(f"field {name}.{field['name']}: {scope.type(field['inner']['struct_field'])}")
        if is_exhaustive and None not in ids and not (is_named and inner["has_stripped_fields"]):
            self.add(f"{name} is {kind}, with just the fields {sorted(it['name'] for it in fields)}")

    def variants(self, name, enum, is_exhaustive, scope):
        variants = self.children(enum["variants"])
        if is_exhaustive and not enum["has_stripped_variants"]:
            self.add(f"{name} has just the variants {sorted(it['name'] for it in variants)}")
        can_be_cast = all(it["inner"]["variant"]["kind"] == "plain" for it in variants)
        number = -1
        for variant in variants:
            path, inner = f"{name}::{variant['name']}", variant["inner"]["variant"]
            self.add(f"variant {path}")
            self.fields(path, inner["kind"], "non_exhaustive" not in variant["attrs"], scope)
            number = int(inner["discriminant"]["value"]) if inner["discriminant"] else number + 1
            if can_be_cast:
                self.add(f"{path} as isize == {number}")

    def trait(self, name, trait, scope):
        required = set()
        for member in self.children(trait["items"]):
            self.item(member, f"{name}::{member['name']}", scope, is_in_trait=True)
            kind, inner = tagged(member["inner"])
            default = {"function": "has_body", "assoc_const": "value", "assoc_type": "type"}[kind]
            if not inner[default]:
                required.add(f"it defines {member['name']}")
        self.add(f"a type may implement {name}", frozenset(required))
        if trait["is_dyn_compatible"]:
            self.add(f"dyn {name}")

    def implementation(self, block):
        trait = block["trait"]
        if block["blanket_impl"] or block["is_negative"]:
            return
        if trait and trait["path"] in UNSTABLE_TRAITS:
            return
        scope = Scope(self.crate).enter(block["generics"])
        name = scope.parameters["Self"] = scope.type(block["for"])
        # A type with no path can still be used if a public signature hands it out.
        if not self.unnameable.issuperset(UNNAMEABLE.findall(name)):
            return
        if trait:
            name = f"<{name} as {scope.path(trait)}>"
            self.add(f"impl {name}", scope.bounds)
        for member in self.children(block["items"]):
            # The trait fixes the rest of what an implementation holds.
            if not trait or "assoc_type" in member["inner"]:
                self.item(member, f"{name}::{member['name']}", scope)

    def breaks(self, release):
        for promise, alternatives in sorted(release.promises.items()):
            kept = self.promises.get(promise, [])
            for bounds in alternatives:
                if not kept:
                    yield f"gone or changed: {promise}"
                elif not any(it <= bounds for it in kept):
                    yield f"{promise} only if {', '.join(sorted(kept[0] - bounds))}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="documented without its hidden items, which promise nothing")
    parser.add_argument("current", help="documented with --document-hidden-items")
    arguments = parser.parse_args()
    release = Interface(Crate(arguments.release))
    current = Interface(Crate(arguments.current, set(release.crate.names.values())))
    breaks = list(current.breaks(release))
    if breaks:
        sys.exit("\n".join([*breaks, f"api: {len(breaks)} of {len(release.promises)} promises broken"]))
    print(f"api: all {len(release.promises)} promises kept")


if __name__ == "__main__":
    main()
