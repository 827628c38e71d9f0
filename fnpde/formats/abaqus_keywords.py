"""The keywords and the element types of Abaqus that are understood."""

import re

from fnpde.support.errors import InputError

# Keywords are in lower case and without spaces. These make or move nodes or elements.
REFUSED = {
    name.lower().replace(" ", ""): name
    for name in (
        *("Ncopy", "Nfill", "Ngen", "Nmap", "Elcopy", "Elgen", "Adjust", "Import"),
        *("Imperfection", "Parameter Shape Variation", "Symmetric Model Generation"),
        *("Manifest", "Particle Generator", "Periodic Media"),
    )
}
# The starts of keywords that leave the mesh as it is.
WITHOUT_GEOMETRY = re.compile(
    "heading|preprint|restart|parameter|physicalconstants|material|step|end|amplitude|boundary|"
    "initialconditions|solidsection|shell|membranesection|beam|cohesivesection|connector|section|"
    "transverseshear|hourglass|orientation|distribut|surface|contact|friction|gap|tie|mpc|equation|"
    "coupling|kinematic|rigidbody|embedded|transform|normal|nodalthickness|mass|nonstructuralmass|"
    "rotaryinertia|spring|dashpot|filter|film|timepoints|rebar|pre-tension|constraint|"
    "damping|rigidsurface|submodel|clearance|fastener|fluid|user|gasket|joint|eulerian|acoustic|"
    "integratedoutput|displaybody|foundation|release|frame|euler|cavity|radiat|emissivity|sfilm|"
    "enrichment|eventseries|field|property|table|heatcap|pointsection|substructure|matrix|"
    "adaptivemesh|cyclicsymmetry|impedance|incidentwave|psd-|spectrum|wave|wind|aqua|unitsystem|"
    "nodeprint|nodefile|nodeoutput|elprint|elfile|elementoutput|output|cload|dload|dsload"
)
# Materials and steps have hundreds of options. From the first of them on, no keyword is questioned.
WITH_OPTIONS = ("material", "step")

_SHAPES = {
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    3: {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
    | dict.fromkeys([8, 20, 27], "hexahedron"),
}
# The families of elements, by their dimension. The number of nodes follows the family's name.
_FAMILIES = {
    2: r"(?:CPS|CPEG?|CG?AX|(?:DCC?|AC|EMC|COH|WARP)2D|(?:DCC?|AC|COH)AX|(?:SF)?M3D|R3D|STRI|D?S)",
    3: r"(?:(?:DCC?|AC|EMC|COH|EC|C|Q)3D|SC|CSS)",
}
_LINES = r"(?:T|R|RB)[23]D2|T[23]D3|B[23]\d|PIPE|ELBOW|FRAME|DCC?1D|AC1D|(?:D?S|R|M|MG|SFM)AX"
_POINTS = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|DCOUP|HEATCAP|D?GAP|JOINT|ITS"


def element_layout(name: str) -> tuple[str, int]:
    """Return the shape of a type of element, and its number of nodes, or 0 if the data tell it."""
    for dim, family in _FAMILIES.items():
        # STRI65, S4R5 and the like end in their number of unknowns at a node.
        found = re.match(family + (r"(\d)" if dim == 2 else r"(\d+)"), name)
        if found and int(found[1]) in _SHAPES[dim]:
            return _SHAPES[dim][int(found[1])], int(found[1])
    if re.match(f"{_LINES}|{_POINTS}", name):
        return "line" if re.match(_LINES, name) else "vertex", 0
    raise InputError(
        f"it has elements of type {name or '(none)'}, which is not read. Use continuum, shell or "
        "membrane elements, such as CPS3, S3 or C3D4."
    )
