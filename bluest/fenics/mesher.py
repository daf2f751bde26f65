"""Runs Gmsh in a process of its own, since a .geo file is a program that may do anything.

    python mesher.py SOURCE FOLDER '[SIZE, VARIABLES]'

The last argument is JSON, and a .msh file has no size. It leaves `mesh.npz` in the folder, and
prints a report as its last line, in JSON. It imports nothing of bluest, so that it starts quickly.
"""

import json
import os
import re
import sys
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
import numpy as np

MOST_CELLS = 1e8
LIMITS = ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax")
LOGGED = "Include|Merge"  # the commands whose files Gmsh names in its log
UNLOGGED = "ShapeFromFile|ListFromFile|FileName|FileExists"
UNTRACEABLE = r"\b(?:GetEnv|SystemCall|System)\b"
LITERAL = r"""[\s(=]*+["']([^"'\n]*+)["']"""
FAILED = 77  # an exit status that Gmsh does not use
HEADER = 1 << 16  # bytes in which a .msh file states its version, after any comments
UNTAGGED = -1
log: list[str] = []
variables: dict[str, float] = {}


class Member(NamedTuple):
    """An entity of Gmsh's, with the name and the tag of one physical group that it is in."""

    name: str
    dim: int
    tag: int
    entity: int


def run(path: Path, size: list[float], options: Mapping[str, float] = {}) -> None:
    """Start Gmsh anew, and let it read the file with this value of the variable `size`."""
    if gmsh.isInitialized():
        gmsh.logger.stop()
        gmsh.finalize()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.logger.start()
    gmsh.parser.setNumber("size", size)
    for name, value in variables.items():
        gmsh.parser.setNumber(name, [value])
    set_options(options)
    gmsh.merge(str(path))
    log[:] = gmsh.logger.get()
    raise_any_error()
    if any(gmsh.model.getType(*e).startswith("Partition") for e in gmsh.model.getEntities()):
        unpartition()


def unpartition() -> None:
    """Join the partitions. Gmsh would delete each group with an underscore in its name."""
    names = {group: gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
    for name in names.values():
        gmsh.model.removePhysicalName(name)
    gmsh.model.mesh.unpartition()
    for group in gmsh.model.getPhysicalGroups():
        gmsh.model.setPhysicalName(*group, names[group])


def raise_any_error() -> None:
    """Raise the first error in the log, since a file may have told Gmsh to carry on after it."""
    for line in gmsh.logger.get():
        if line.startswith("Error"):
            raise ValueError(line.partition(": ")[2])


def set_options(options: Mapping[str, float]) -> None:
    for option, value in options.items():
        gmsh.option.setNumber(option, value)


def fork_to_tell_if_size_is_read(path: Path) -> bool:
    """Return whether a file reads the variable `size`. If it does not, Gmsh has it afterwards.

    Such a file fails while the variable is empty. After an error, Gmsh's parser would begin the
    next file with the rest of this one. So a child tries it, and does the whole job if it succeeds.
    """
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status < 0:
            os.kill(os.getpid(), -status)
        if status != FAILED:
            os._exit(status)
        return True
    try:
        run(path, [])
    except Exception:
        os._exit(FAILED)
    return False


def mesh(path: Path, size: float) -> list[str]:
    """Mesh a geometry, and return any warnings."""
    is_graded = fork_to_tell_if_size_is_read(path)
    if is_graded:
        run(path, [size])
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it has no curve, surface or volume to mesh")
    warnings = [] if is_graded else ask_for_one_size(path, size, dimension)
    if not set(gmsh.model.getEntities(dimension)) <= meshed_entities():
        gmsh.model.mesh.generate(dimension)
        if orders := re.findall(r"Meshing order (\d+)", "\n".join(log)):
            gmsh.model.mesh.setOrder(int(orders[-1]))
    raise_any_error()
    return warnings


def ask_for_one_size(path: Path, size: float, dimension: int) -> list[str]:
    """Make all cells get the same size, and return a warning if the file wanted otherwise."""
    sides = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    if np.prod(np.sort(sides)[-dimension:] / size) > MOST_CELLS:
        raise ValueError(f"the size {size:g} would give it over {MOST_CELLS:g} cells")
    warnings = []
    if has_own_grading():
        warnings.append(
            f"{path.name} asks for finer cells in some places, but we ask Gmsh for one size. To "
            "keep its grading, write its sizes in terms of the variable `size`, such as `size / 5`."
        )
    uniform = dict.fromkeys(LIMITS, size)
    if meshed_entities():
        run(path, [], uniform)  # so that what follows its Mesh command acts on our mesh
        if any(gmsh.option.getNumber(option) != size for option in LIMITS):
            clear_mesh()
    set_options(uniform)
    return warnings


def has_own_grading() -> bool:
    """Return whether the file asks for different sizes in different places."""
    sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    curved = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    return bool(len(set(sizes)) > 1 or len(gmsh.model.mesh.field.list()) or curved)


def is_discrete(entity: tuple[int, int]) -> bool:
    """Return whether an entity exists only as a mesh, as after the merging of an STL file."""
    return gmsh.model.getType(*entity).startswith("Discrete")


def meshed_entities() -> set[tuple[int, int]]:
    """Return the entities that the file's own commands have meshed."""
    filled = {e for e in gmsh.model.getEntities() if len(gmsh.model.mesh.getElementTypes(*e))}
    return set() if all(map(is_discrete, filled)) else filled


def clear_mesh() -> None:
    """Drop the file's own mesh, if Gmsh can make it again from the geometry alone."""
    changed = re.search("Recombining|Running Plugin", "\n".join(log))
    if changed or any(map(is_discrete, gmsh.model.getEntities())):
        raise ValueError(
            "it sets its own limit on the cells' size, meshes, and then changes that mesh. Write "
            "the limit in terms of the variable `size`, as in `Mesh.MeshSizeMax = size;`"
        )
    gmsh.model.mesh.clear()


def save(path: Path) -> None:
    """Save the mesh as Gmsh's users know it: the tagged cells, in the file's unit."""
    set_options({"Mesh.MshFileVersion": 4.1})
    if not gmsh.model.getPhysicalGroups(gmsh.model.getDimension()):
        set_options({"Mesh.SaveAll": 1})  # or it would save only the tagged boundary
    gmsh.write(str(path))
    with path.open("rb") as file:  # Gmsh does not report a failed write
        file.seek(max(path.stat().st_size - 40, 0))
        if not re.search(rb"\$End\w+\s+$", file.read()):
            raise OSError("its mesh was not written whole")


def files_read(path: Path) -> list[str]:
    """Return the files that a geometry depends on, or none at all if we cannot tell them.

    Gmsh logs only some reads, so the others must have plain names.
    """
    logged = re.findall(r"^Info: Reading '(.*)'\.\.\.$", "\n".join(log), re.MULTILINE)
    pending = [path, *map(Path, logged)]
    found = []
    complete = f"Info: Done reading '{path}'" in log and len(logged) == sum(
        line.startswith("Info: Done reading '") for line in log
    )
    while pending:
        own = pending.pop(0)
        if os.path.abspath(own) in found:
            continue
        found.append(os.path.abspath(own))
        if not own.is_file() or own.suffix.lower() in (".step", ".stp", ".stl", ".msh", ".pos"):
            continue
        text = own.read_text("utf-8", "surrogateescape")
        quiet = not complete or "Verbosity" in text
        hidden = f"{UNLOGGED}|{LOGGED}" if quiet else UNLOGGED
        if re.search(rf"\b(?:{hidden})\b(?!{LITERAL})|{UNTRACEABLE}", text):
            return []
        for name in re.findall(rf"\b(?:{hidden})\b{LITERAL}", text):
            pending += [own.parent / name, Path(name)]  # a field's file is relative to the process
    return found


def open_mesh(path: Path) -> list[Member]:
    """Open a .msh file, and return the members of its physical groups."""
    with path.open("rb") as file:
        tags_on_elements = re.search(rb"\$MeshFormat\s+2|\$NOD\s", file.read(HEADER))
    if tags_on_elements:
        # Gmsh would give an element's group to all others with its elementary tag, which many
        # programs leave at 0. With the two tags switched, each group becomes one entity.
        run(path, [], {"Mesh.SwitchElementTags": 1, "Mesh.PartitionConvertMsh2": 0})
        groups = {(dim, tag): [tag] for dim, tag in gmsh.model.getEntities() if tag}
    else:
        run(path, [])
        groups = {
            group: gmsh.model.getEntitiesForPhysicalGroup(*group)
            for group in gmsh.model.getPhysicalGroups()
        }
    return [
        Member(gmsh.model.getPhysicalName(dim, tag), dim, tag, entity)
        for (dim, tag), entities in groups.items()
        for entity in entities
    ]


def arrays(members: list[Member]) -> dict[str, Any]:
    """Return the nodes, the groups, and the elements in the order of DOLFINx's own reader.

    The elements of one kind are under a name such as "triangle 3". Each row begins with the tag.
    """
    types = gmsh.model.mesh.getElementTypes()
    dimension = max((gmsh.model.mesh.getElementProperties(kind)[1] for kind in types), default=0)
    if dimension < min(gmsh.model.getDimension(), 2) or not dimension:
        raise ValueError("it has no cells. Gmsh saves only those that are in a Physical group")
    numbers, points, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(numbers)
    numbers = numbers[order]
    tagged = {(member.dim, member.entity) for member in members}
    untagged = [
        Member("", dim, UNTAGGED, entity)
        for dim, entity in gmsh.model.getEntities(dimension)
        if (dim, entity) not in tagged
    ]
    blocks = defaultdict(list)
    for _, dim, tag, entity in members + untagged:
        for kind, elements, nodes in zip(*gmsh.model.mesh.getElements(dim, entity)):
            name = gmsh.model.mesh.getElementProperties(kind)[0].lower().replace("line", "interval")
            rows = np.searchsorted(numbers, nodes).reshape(len(elements), -1)
            blocks[name].append(np.insert(rows, 0, tag, axis=1))
    return {
        "points": points.reshape(-1, 3)[order],
        "groups": json.dumps([member[:3] for member in members]),
        **{name: np.concatenate(rows) for name, rows in blocks.items()},
    }


def main(source: Path, folder: Path, size: float | None) -> dict[str, Any]:
    """Save the arrays of a .geo file's mesh or of a .msh file, and return the report."""
    report = {"read": [str(source)], "warnings": []}
    if size is not None:
        report["warnings"] = mesh(source, size)
        report["read"] = files_read(source)
        source = folder / "mesh.msh"
        save(source)
    np.savez(folder / "mesh.npz", **arrays(open_mesh(source)))
    return report


if __name__ == "__main__":
    source, folder, request = sys.argv[1:]
    size, variables = json.loads(request)
    try:
        report = main(Path(source), Path(folder), size)
    except Exception as error:  # Gmsh raises nothing more specific
        report = {"error": str(error), "unwritable": isinstance(error, OSError)}
    print(f"\n{json.dumps(report)}", flush=True)
    os._exit(0)  # whatever Gmsh might still print must not follow the report
