"""Runs Gmsh in a process of its own, since a .geo file is a program that may do anything.

    python mesher.py SOURCE FOLDER [SIZE VARIABLES]

It leaves `mesh.npz` in the folder, and prints a report as its last line, in JSON. It imports
nothing of bluest, so that it starts quickly.
"""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any, NamedTuple

import gmsh
import numpy as np

MOST_CELLS = 1e8
LIMITS = ("Mesh.MeshSizeMin", "Mesh.MeshSizeMax")
LOGGED, UNLOGGED = "Include|Merge", "ShapeFromFile|ListFromFile|FileName|FileExists"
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


def run(path: Path, size: list[float], options: dict[str, float] | None = None) -> None:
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
    set_options(options or {})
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
    """A file may have told Gmsh to carry on after an error."""
    for line in gmsh.logger.get():
        if line.startswith("Error"):
            raise ValueError(line.partition(": ")[2])


def set_options(options: dict[str, float]) -> None:
    for option, value in options.items():
        gmsh.option.setNumber(option, value)


def reads_size(path: Path) -> bool:
    """A file that reads the empty variable fails. If it does not, Gmsh has it afterwards.

    After an error, Gmsh's parser would begin the next file with the rest of this one. So a child
    tries it, and does the whole job if it succeeds.
    """
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        if status < 0:
            os.kill(os.getpid(), -status)
        return status == FAILED or os._exit(status)
    try:
        run(path, [])
    except Exception:
        os._exit(FAILED)
    return False


def mesh(path: Path, size: float) -> list[str]:
    """Mesh a geometry, and give any warnings."""
    graded = reads_size(path)
    if graded:
        run(path, [size])
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it has no curve, surface or volume to mesh")
    sides = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    if not graded and np.prod(np.sort(sides)[-dimension:] / size) > MOST_CELLS:
        raise ValueError(f"the size {size:g} would give it over {MOST_CELLS:g} cells")
    overridden = not graded and has_own_grading()
    uniform = dict.fromkeys(LIMITS, size)
    if not graded and meshed_entities():
        run(path, [], uniform)  # so that what follows its Mesh command acts on our mesh
        if any(gmsh.option.getNumber(option) != size for option in LIMITS):
            clear_mesh()
    if not graded:
        set_options(uniform)
    if not set(gmsh.model.getEntities(dimension)) <= meshed_entities():
        gmsh.model.mesh.generate(dimension)
        for order in re.findall(r"Meshing order (\d+)", "\n".join(log))[-1:]:
            gmsh.model.mesh.setOrder(int(order))
    raise_any_error()
    return [
        f"{path.name} asks for finer cells in some places, but we ask Gmsh for one size. "
        "To keep its grading, write its sizes in terms of the variable `size`, such as `size / 5`."
    ] * overridden


def has_own_grading() -> bool:
    sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    curved = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
    return bool(len(set(sizes)) > 1 or len(gmsh.model.mesh.field.list()) or curved)


def is_discrete(entity: tuple[int, int]) -> bool:
    """Whether it exists only as a mesh, as after the merging of an STL file."""
    return bool(gmsh.model.getType(*entity).startswith("Discrete"))


def meshed_entities() -> set[tuple[int, int]]:
    """Those that the file's own commands have meshed."""
    filled = {e for e in gmsh.model.getEntities() if len(gmsh.model.mesh.getElementTypes(*e))}
    return set() if all(map(is_discrete, filled)) else filled


def clear_mesh() -> None:
    """Only a mesh that Gmsh can make again from the geometry alone may go."""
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


def files_read(path: Path) -> list[str] | None:
    """None if we cannot tell. Gmsh logs only some reads, so the others must be plain names."""
    logged = re.findall(r"^Info: Reading '(.*)'\.\.\.$", "\n".join(log), re.MULTILINE)
    pending, found = [path, *map(Path, logged)], dict[str, None]()
    complete = f"Info: Done reading '{path}'" in log and len(logged) == sum(
        line.startswith("Info: Done reading '") for line in log
    )
    while pending:
        own = pending.pop(0)
        if os.path.abspath(own) in found:
            continue
        found[os.path.abspath(own)] = None
        if not own.is_file() or own.suffix.lower() in (".step", ".stp", ".stl", ".msh", ".pos"):
            continue
        text = own.read_text("utf-8", "surrogateescape")
        quiet = not complete or "Verbosity" in text
        hidden = f"{UNLOGGED}|{LOGGED}" if quiet else UNLOGGED
        if re.search(rf"\b(?:{hidden})\b(?!{LITERAL})|{UNTRACEABLE}", text):
            return None
        for name in re.findall(rf"\b(?:{hidden})\b{LITERAL}", text):
            pending += [own.parent / name, Path(name)]  # a field's file is relative to the process
    return list(found)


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


def arrays(members: list[Member]) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The nodes and elements, group by group, in the order that DOLFINx's own reader has them."""
    types = gmsh.model.mesh.getElementTypes()
    kinds = {int(kind): gmsh.model.mesh.getElementProperties(kind)[:4] for kind in types}
    dimension = max((kind[1] for kind in kinds.values()), default=0)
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
    blocks: dict[int, list[np.ndarray]] = {}
    for _, dim, tag, entity in members + untagged:
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(dim, entity)):
            rows = np.searchsorted(numbers, nodes).reshape(-1, kinds[kind][3])
            blocks.setdefault(kind, []).append(np.column_stack([np.full(len(rows), tag), rows]))
    content = {f"{kind}": np.concatenate(rows) for kind, rows in blocks.items()}
    return {"points": points.reshape(-1, 3)[order], **content}, {
        "shapes": {f"{kind}": kinds[kind][0].split()[0].lower() for kind in blocks},
        "groups": [(name, dim, tag) for name, dim, tag, _ in members],
    }


def main(source: Path, folder: Path, size: float | None) -> dict[str, Any]:
    warnings, read = [], [str(source)]
    if size is not None:
        warnings = mesh(source, size)
        read = files_read(source) or []
        source = folder / "mesh.msh"
        save(source)
    content, described = arrays(open_mesh(source))
    np.savez(folder / "mesh.npz", described=json.dumps(described), **content)  # type: ignore[arg-type]
    return {"read": read, "warnings": warnings}


if __name__ == "__main__":
    source, folder, *size = sys.argv[1:]
    variables.update(json.loads(size[1]) if size else {})
    try:
        report = main(Path(source), Path(folder), float(size[0]) if size else None)
    except Exception as error:  # Gmsh raises nothing more specific
        report = {"error": str(error), "unwritable": isinstance(error, OSError)}
    print(f"\n{json.dumps(report)}", flush=True)
    os._exit(0)  # whatever Gmsh might still print must not follow the report
