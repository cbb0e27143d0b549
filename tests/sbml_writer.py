"""Writes small SBML files for tests, with their mathematics given as Python expressions."""

import ast

_OPERATORS = {
    **{ast.Add: "plus", ast.Sub: "minus", ast.Mult: "times", ast.Div: "divide", ast.Pow: "power", ast.USub: "minus"},
    **{ast.Lt: "lt", ast.LtE: "leq", ast.Gt: "gt", ast.GtE: "geq", ast.Eq: "eq", ast.NotEq: "neq"},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not"},
}
_SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{}">s</csymbol>'
_LISTS = {
    "functionDefinition": "FunctionDefinitions",
    "unitDefinition": "UnitDefinitions",
    "compartment": "Compartments",
    "species": "Species",
    "parameter": "Parameters",
    "initialAssignment": "InitialAssignments",
    **dict.fromkeys(("assignmentRule", "rateRule", "algebraicRule"), "Rules"),
    "constraint": "Constraints",
    "reaction": "Reactions",
    "event": "Events",
}


def _mathml(node):
    """TIME and RATEOF(x) are csymbols, m.sin(x) and m.pi are MathML's own, and f(x) calls a function definition."""

    def applied(head, *args):
        return f"<apply>{head}{''.join(map(_mathml, args))}</apply>"

    match node:
        case ast.Constant(str(raw)):
            return raw
        case ast.Constant(value):
            return f"<cn> {value} </cn>"
        case ast.Name(name):
            return (
                _SYMBOL.format(name.lower().replace("of", "Of"))
                if name in ("TIME", "RATEOF", "DELAY")
                else f"<ci> {name} </ci>"
            )
        case ast.Attribute(_, name):
            return f"<{name}/>"
        case ast.Call(head, args):
            return applied(_mathml(head), *args)
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
            return applied(f"<{_OPERATORS[type(op)]}/>", left, right)
        case ast.BoolOp(op, args):
            return applied(f"<{_OPERATORS[type(op)]}/>", *args)
        case ast.UnaryOp(op, arg):
            return applied(f"<{_OPERATORS[type(op)]}/>", arg)
        case ast.IfExp(test, then, other):
            piece = f"<piece>{_mathml(then)}{_mathml(test)}</piece>"
            return f"<piecewise>{piece}<otherwise>{_mathml(other)}</otherwise></piecewise>"
        case ast.Lambda(args, body):
            return f"<lambda>{''.join(f'<bvar><ci>{a.arg}</ci></bvar>' for a in args.args)}{_mathml(body)}</lambda>"


def math(text):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{_mathml(ast.parse(str(text), mode="eval").body)}</math>'


def tag(kind, content="", /, **attributes):
    text = "".join(
        f' {key}="{str(value).lower() if isinstance(value, bool) else value}"' for key, value in attributes.items()
    )
    return f"<{kind}{text}>{content}</{kind}>"


def parameter(id_, value, **more):
    return tag("parameter", id=id_, value=value, **more)


def species(id_, value, **more):
    return tag("species", id=id_, **{"compartment": "cell", "initialConcentration": value} | more)


def rule(kind, id_, text):
    """`kind` is rateRule, assignmentRule, initialAssignment or functionDefinition."""
    key = {"initialAssignment": "symbol", "functionDefinition": "id"}.get(kind, "variable")
    return tag(kind, math(text), **{key: id_})


def reaction(id_, scheme, rate, local=None, **more):
    """`scheme` is as in 'S + I -> 2 I'."""
    sides = ""
    for listing, side in zip(("listOfReactants", "listOfProducts"), scheme.split("->")):
        pairs = [["1", *part.split()][-2:] for part in side.split("+") if part.strip()]
        sides += tag(listing, "".join(tag("speciesReference", species=name, stoichiometry=n) for n, name in pairs))
    own = "".join(tag("localParameter", id=name, value=value) for name, value in (local or {}).items())
    return tag("reaction", sides + tag("kineticLaw", math(rate) + tag("listOfLocalParameters", own)), id=id_, **more)


def event(id_, trigger, more="", initial=True, **changes):
    listed = "".join(rule("eventAssignment", name, value) for name, value in changes.items())
    trigger = tag("trigger", math(trigger), initialValue=initial, persistent=True)
    return tag("event", trigger + more + tag("listOfEventAssignments", listed), id=id_, useValuesFromTriggerTime=True)


def sbml(*elements, size=1, level=3, inside="", **attributes):
    """It has a compartment `cell`."""
    lists = {}
    for element in (tag("compartment", id="cell", size=size), *elements):
        lists.setdefault(_LISTS[element[1:].partition(">")[0].split()[0]], []).append(element)
    body = "\n".join(tag(f"listOf{name}", "\n".join(items)) for name, items in lists.items())
    space = "http://www.sbml.org/sbml/" + ("level3/version2/core" if level == 3 else "level2/version4")
    model = tag("model", inside + body, **{"id": "test"} | attributes)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tag("sbml", model, xmlns=space, level=level, version=2) + "\n"


def equations(values, **rates):
    """A file of rate rules. `values` are those of parameters and states; a state that it lacks starts at 1."""
    listed = [parameter(name, value) for name, value in (dict.fromkeys(rates, 1) | values).items()]
    return sbml(*listed, *(rule("rateRule", name, rate) for name, rate in rates.items()))


SEIR = [
    *(species(name, value) for name, value in {"S": 990, "E": 0, "I": 10, "R": 0}.items()),
    *(parameter(name, value) for name, value in {"beta": 0.6, "sigma": 0.25, "N": 1000}.items()),
    rule("functionDefinition", "contact", "lambda rate, a, b, all: rate * a * b / all"),
    reaction("infection", "S + I -> E + I", "cell * contact(beta, S, I, N)"),
    reaction("onset", "E -> I", "cell * sigma * E"),
    reaction("recovery", "I -> R", "cell * gamma * I", {"gamma": 0.2}),
]
